"""What the manual says a setup does, written from the manual alone, with NumPy and SciPy.

Nothing here may import surto or JAX. Arrays end in the axes (replicate, place, stratum). Hosts,
vectors and reservoirs each fill as many of the first columns as they have strata. A result maps
each name to (day, replicate, place, stratum).
"""
