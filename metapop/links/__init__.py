"""The links between places. One module for each source of them."""
