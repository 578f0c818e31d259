"""Which days each row of a table covers."""
