"""Checks that tests of several engines share."""

import numpy as np

from epimodels.execution import results


def assert_flows_add_up(result, atol=0):
    result = results.total(result)
    for name in results.select(result, kind="compartment"):
        net = 0 * result[name]
        net += sum(result[flow] for flow in results.select(result, target=name))
        net -= sum(result[flow] for flow in results.select(result, source=name))
        np.testing.assert_allclose(result[name].diff("day"), net[:, 1:], rtol=0, atol=atol)
        assert (net[:, 0] == 0).all()
        assert (result[name] >= 0).all()


def worst_gap(runs, curve):
    """The largest gap of any compartment's mean, as a share of that compartment's peak."""
    names = results.select(curve, kind="compartment")
    gaps = abs(runs[names].mean("replicate") - curve[names].mean("replicate")) / curve[names].max()
    return float(gaps.to_dataarray().max())


def assert_share(hits, trials, chance, sigmas=4.5):
    assert abs(hits - trials * chance) <= sigmas * np.sqrt(trials * chance * (1 - chance))
