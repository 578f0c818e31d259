"""The forecasters, and the ensemble that they make up."""
