"""What agents are set against: mean fields, branching theory and a fitted ODE."""
