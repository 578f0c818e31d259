"""A model and its values while dwell times and interventions are written into them."""
