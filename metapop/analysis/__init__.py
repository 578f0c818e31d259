"""What happened in each place, which links matter, and the shape of their graph."""
