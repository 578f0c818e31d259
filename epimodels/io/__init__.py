"""Files other than tables: saved results, and GeoJSON."""
