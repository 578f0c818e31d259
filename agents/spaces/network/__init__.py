"""Agents on the nodes of a contact network."""
