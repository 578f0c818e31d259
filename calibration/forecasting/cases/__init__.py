"""The series to forecast: reading it, its seasons, and its late reports."""
