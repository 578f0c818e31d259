"""One module for each file format. `detection` tells them apart."""
