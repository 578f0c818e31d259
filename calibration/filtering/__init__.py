"""The particle filter: the likelihood and the hidden states of a random engine."""
