"""How near a result must be to the reference. Each comparison gives its faults as sentences."""

from functools import cached_property

import numpy as np

from tests.conformance.reference.ode import FADE, MeanField
from tests.conformance.reference.strains import written_out

TOLERANCE = 1e-5
AXES = ("day", "replicate", "place", "stratum")


def arrays(result, setup):
    """A result in the reference's axes, with places and strata in the description's order."""
    labels = {"place": setup.places, "stratum": setup.strata, "vector_stratum": setup.vector_strata}
    found = {}
    for name, values in result.data_vars.items():
        if "day" not in values.dims:
            continue
        for axis, names in labels.items():
            values = values.sel({axis: list(names)}) if axis in values.dims else values
        if "vector_stratum" in values.dims:
            values = values.reset_coords(drop=True).rename(vector_stratum="stratum")
        values = values.expand_dims([axis for axis in AXES if axis not in values.dims])
        found[name] = values.transpose(*AXES).values.astype(float)
    return found


def tallied(rows, setup, replicates):
    """Rows of a record of infections, counted in the reference's axes."""
    counts = np.zeros((setup.days + 1, replicates, len(setup.places) or 1, len(setup.strata) or 1))
    at = [
        np.array([list(names).index(each) for each in rows[axis]], int) if names else 0
        for axis, names in (("place", setup.places), ("stratum", setup.strata))
    ]
    np.add.at(counts, (rows["day"].to_numpy(int), rows["replicate"].to_numpy(int), *at), 1)
    return counts


def pooled(values):
    return values.sum(-1, keepdims=True)


def pairs(got, expected):
    """Each variable that both have. Strata are summed where either has none."""
    for name, right in expected.items():
        if name in got:
            alike = got[name].shape[-1] == right.shape[-1]
            yield (name, got[name], right) if alike else (name, pooled(got[name]), pooled(right))


def missing(got, expected):
    return [f"the result has no {name}" for name in expected if name not in got]


def worst(name, got, right, allowed):
    """The fault, if any, and how many times its allowance the largest gap is."""
    excess = np.nan_to_num(abs(got - right) / (allowed + 1e-300), nan=np.inf)
    if excess.max() <= 1:
        return []
    at = np.unravel_index(excess.argmax(), excess.shape)
    first = np.argwhere(excess > 1)[0, 0]
    return [
        f"{name} on day {at[0]} (place {at[-2]}, stratum {at[-1]}) is {got[at]:.7g}, not "
        f"{right[at]:.7g}: {excess.max():.3g} times the allowance, which it passes on day {first}"
    ]


class Curve:
    """The reference ODE of a setup, with what the manual leaves open about it."""

    def __init__(self, setup):
        self.setup, self.compartments = setup, written_out(setup).compartments
        self.faded = None  # known once it is solved

    @cached_property
    def values(self):
        solver = MeanField(self.setup)
        values = solver.solve()
        self.faded = solver.faded
        return values

    @cached_property
    def fade_slack(self):
        """The manual gives the fade's length but not its shape: allow what doubling it does."""
        usual = self.values
        slower = MeanField(self.setup, FADE / 2).solve() if self.faded else usual
        return {name: 2 * abs(slower[name] - values).max() for name, values in usual.items()}

    def faults(self, got):
        found = curve_faults(self.setup, got, self.values)
        if found and self.faded:
            found = curve_faults(self.setup, got, self.values, self.fade_slack)
        return found + missing(got, self.values)


def curve_faults(setup, got, expected, slack=None):
    setup = written_out(setup)
    infected = sum(pooled(expected[name]) for name in setup.infected)
    found = []
    for name, value, right in pairs(got, expected):
        scale = abs(right).max()
        share = TOLERANCE + (slack[name] / scale if slack and scale else 0)
        faults = worst(name, value, right, share * scale + 1e-9)
        if name in setup.infected and not faults:
            relative = 10 * share * infected
            faults = worst(f"{name}, relatively,", pooled(value), pooled(right), relative + 1e-250)
        found += faults
    return found


def stepped_faults(got, curve, step_error):
    """For an engine that has a time step but no randomness. Flows are compared as running sums."""
    found = missing(got, curve.values)
    for name, value, right in pairs(got, curve.values):
        if name not in curve.compartments:
            value, right = value.cumsum(0), right.cumsum(0)
        allowed = step_error * max(right.max(), 1) + curve.fade_slack[name]
        found += worst(name, value, right, allowed)
    return found


def mean_faults(name, got, right, sigmas, slack):
    error = np.sqrt(got.var(1) / got.shape[1] + right.var(1) / right.shape[1])
    rare = sigmas / min(got.shape[1], right.shape[1])  # events too rare for their variance to show
    return worst(name, got.mean(1), right.mean(1), sigmas * error + rare + slack)


def drift_faults(name, got, right, sigmas):
    """The logarithm's mean and variance, and what it shares with the next day and other places."""

    def moments(factor):
        x = np.log(factor)
        return x, x**2, x[1:] * x[:-1], x * np.roll(x, 1, axis=2)

    labels = ("mean", "variance", "covariance over a day", "covariance between places")
    return [
        fault
        for label, a, b in zip(labels, moments(got), moments(right), strict=True)
        for fault in mean_faults(f"the {label} of log {name}", a, b, sigmas, 0)
    ]


def spread_faults(name, got, right, sigmas, step_error):
    """The variance of a flow's daily total, which shows who shares a noise."""
    totals = [each.sum((2, 3), keepdims=True) for each in (got, right)]
    a, b = ((each - each.mean(1, keepdims=True)) ** 2 for each in totals)
    return mean_faults(f"the variance of {name}", a, b, sigmas, 2 * step_error * b.mean(1).max())


def sample_faults(setup, got, exact, sigmas, step_error, extinction_error):
    """Means, in each cell and overall, the chance that nobody is infected, and any noise's mark."""
    setup = written_out(setup)
    compartments, found = setup.compartments, missing(got, exact)
    noisy = {flow.name for flow in setup.flows if flow.noise or (flow.by and setup.drift)}
    # Whole doses at the start of a step can be one ahead of evenly spaced ones.
    ahead = sum("doses" in each.given for each in setup.interventions)
    for name, value, right in pairs(got, exact):
        if name.endswith("_drift"):
            found += drift_faults(name, value, right, sigmas)
            continue
        if name in noisy:
            found += spread_faults(name, value, right, sigmas, step_error)
        views = {name: (value, right)}
        if name not in compartments:
            views[f"the sum of {name}"] = (value.cumsum(0), right.cumsum(0))
        for label, both in views.items():
            overall = [each.sum((2, 3), keepdims=True) for each in both]
            faults = [
                mean_faults(
                    f"the mean of {label}", a, b, sigmas, step_error * b.mean(1).max() + ahead
                )
                for a, b in (overall, both)
            ]
            found += faults[0] or faults[1]
    none = [(runs["infection"].cumsum(0).sum((2, 3), keepdims=True) == 0) for runs in (got, exact)]
    return found + mean_faults("the chance of no cases", *none, sigmas, extinction_error)
