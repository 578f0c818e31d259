"""Why agents and the ODE differ, found by taking away one cause at a time."""
