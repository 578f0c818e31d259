"""Random setups. Days, parameters and sources come from small pools, so that they often meet.

Every choice goes through a `random.Random`, which Hypothesis or a numbered seed supplies.
"""
