"""The deterministic engine, and its Runge-Kutta methods."""
