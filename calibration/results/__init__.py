"""What a fit found: estimates, predictions, projections, figures, and its file."""
