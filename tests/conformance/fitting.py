"""A fit to the reference's own numbers, with no noise added, returns the truth."""

from dataclasses import replace

import numpy as np

import calibration
from tests.conformance.program import build

TOLERANCE = 1e-3


def observed(setup, curve, random):
    """The keywords of an `Observation`."""
    of, period = random.choice([("infection", 1), ("infection", 7), ("recovery", 1), ("I", 1)])
    daily = curve.values[of].sum((1, 2, 3))
    ends = np.arange(period + random.choice([0, 2, 5]), setup.days + 1, period)
    values = [float(daily[end - period + 1 : end + 1].sum()) for end in ends]
    keywords = {"values": values, "of": of, "noise": "normal", "sd": max(values) / 100}
    times = last_days = ends
    if of != "I":
        last_days = ends - 1  # the day that ends at t = 1 is the start's own date
        if random.random() < 0.4:
            times = last_days = ends - period
            keywords["dated"] = "start"
    dates = [str(setup.date(int(day))) for day in last_days] if setup.dated else None
    return {"times": dates or times.tolist()} | keywords


def fit(setup, curve, random):
    name = "base" if "base" in setup.parameters else "beta"
    truth, keywords = setup.parameters[name], observed(setup, curve, random)
    guess = replace(setup, parameters=setup.parameters | {name: 1.1 * truth})
    found = calibration.fit(
        build(guess),
        calibration.Observation(**keywords),
        {name: (0.6 * truth, 1.5 * truth)},
        method=calibration.Mle(starts=1, profile=False, draws=10),
    )
    estimate = float(found.estimates["value"][name])
    if abs(estimate / truth - 1) <= TOLERANCE:
        return []
    return [f"{name} is fitted as {estimate:.6g}, not {truth}", f"from the data {keywords}"]


def can_be_fitted(setup):
    """One number scales transmission, and neither a threshold nor the doses' fade blurs it."""
    number = setup.parameters.get("base", setup.parameters["beta"])
    changed = [each.get("parameter") for each in setup.interventions if "to" in each.given]
    hidden = {"beta", "base"} & set(changed)
    return isinstance(number, float) and not (
        hidden or setup.uses("when", "until", "doses", "stock")
    )
