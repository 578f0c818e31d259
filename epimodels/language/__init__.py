"""What users write: flows, rates, dwell times and strata. Nothing here belongs to an engine."""
