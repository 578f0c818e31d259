"""What every fitting method is given: the unknowns, the simulator and the log-density."""
