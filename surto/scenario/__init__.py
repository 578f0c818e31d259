"""Scenario files: one module for each table, each able to build what it describes."""
