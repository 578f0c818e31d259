"""Forecasts from a series of cases, their baselines, and their scores on the past."""
