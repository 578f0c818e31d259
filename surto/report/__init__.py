"""Self-contained HTML reports: the answer in plain words first."""
