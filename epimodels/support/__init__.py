"""What every layer may use: errors, limits, progress, devices, compiling and random numbers."""
