"""Fitting methods: maximum likelihood, NUTS and ABC-SMC."""
