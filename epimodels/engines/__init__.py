"""What an engine is, and those that count people: the ODE, the chain binomial and Gillespie."""
