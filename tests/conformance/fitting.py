"""Gradients are the reference's differences, and a fit to its own numbers returns the truth."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

import calibration
import epimodels
from tests.conformance.comparison import Curve
from tests.conformance.program import build

TOLERANCE = 1e-3
NUDGE = 1e-4


def observed(setup, curve, random):
    """The keywords of an `Observation`."""
    ill = f"I_{setup.strains.names[0]}" if setup.strains else "I"
    of, period = random.choice([("infection", 1), ("infection", 7), ("recovery", 1), (ill, 1)])
    daily = curve.values[of].sum((1, 2, 3))
    ends = np.arange(period + random.choice([0, 2, 5]), setup.days + 1, period)
    values = [float(daily[end - period + 1 : end + 1].sum()) for end in ends]
    keywords = {"values": values, "of": of, "noise": "normal", "sd": max(values) / 100}
    times = last_days = ends
    if of != ill:
        last_days = ends - 1  # the day that ends at t = 1 is the start's own date
        if random.random() < 0.4:
            times = last_days = ends - period
            keywords["dated"] = "start"
    dates = [str(setup.date(int(day))) for day in last_days] if setup.dated else None
    return {"times": dates or times.tolist()} | keywords


def tabled(setup, curve, random):
    """The keywords of `read_observation`, for infections by place and stratum in some shape."""
    period, shape = random.choice([1, 7]), random.choice(["long", "running", "wide", "totalled"])
    totals = curve.values["infection"].sum(1).cumsum(0)[::period]
    ends = np.arange(len(totals)) * period
    values = totals[1:] if shape == "running" else np.diff(totals, axis=0)
    times = [str(setup.date(int(day) - 1)) for day in ends[1:]] if setup.dated else ends[1:]
    labels = {"time": times, "town": setup.places or ["here"], "group": setup.strata or ["every"]}
    rows = pd.MultiIndex.from_product(labels.values(), names=list(labels))
    table = pd.Series(values.ravel(), rows, name="n").reset_index()
    keywords = {"by_place": "town"} if setup.places else {}
    keywords |= {"by_stratum": "group"} if setup.strata else {}
    if shape == "wide" and setup.dated and len(times) > 1:
        table = table.pivot(index=["town", "group"], columns="time", values="n").reset_index()
    elif shape == "totalled":
        sums = table.groupby(["time", "group"], as_index=False)["n"].sum().assign(town="Total")
        table, keywords["summed"] = pd.concat([table, sums], ignore_index=True), True
    keywords |= {"cumulative": shape == "running", "dated": "end", "period": period, "column": "n"}
    noise = {"noise": "normal", "sd": np.diff(totals, axis=0).max() / 100}
    return {"source": table, "of": "infection"} | keywords | noise


def transmission(setup):
    return "base" if "base" in setup.parameters else "beta"


def with_threshold(setup, curve):
    """Infection is likelier while the susceptible are few, which cannot turn them back."""
    well = curve.values["S"][:, 0, 0].sum(-1)
    jump = f" * (1 + 0.3 * (total(S) < {0.55 * well.max() + 0.45 * well.min():.6f}))"
    flows = (replace(f, rate=f.rate + jump * (f.name == "infection")) for f in setup.flows)
    return replace(setup, flows=tuple(flows))


def gradient(setup, curve, random):
    setup, name = with_threshold(setup, curve), transmission(setup)
    value, day = setup.parameters[name], random.randint(setup.days // 2, setup.days)

    def cases(factor):
        changed = replace(setup, parameters=setup.parameters | {name: factor * value})
        return Curve(changed).values["infection"][: day + 1].sum()

    solution = epimodels.solve_function(build(setup))
    found = jax.grad(lambda f: solution({name: f * value})["infection"][: day + 1].sum())(1.0)
    right = (cases(1 + NUDGE) - cases(1 - NUDGE)) / (2 * NUDGE)
    if abs(found - right) <= TOLERANCE * abs(right):
        return []
    return [
        f"with a threshold, cases by day {day} move by {found:.6g} with {name}, not {right:.6g}"
    ]


def fit(setup, curve, random):
    name = transmission(setup)
    truth, keywords = setup.parameters[name], observed(setup, curve, random)
    read = calibration.Observation
    if random.random() < 0.6:
        read, keywords = calibration.read_observation, tabled(setup, curve, random)
    guess = replace(setup, parameters=setup.parameters | {name: 1.1 * truth})
    unknown = 0.6 * truth, 1.5 * truth
    if random.random() < 0.3:  # so many knots that the gradient comes in reverse mode
        unknown = calibration.Smooth(unknown, every=max(1, setup.days // 40), spread=0.01)
    found = calibration.fit(
        build(guess),
        read(**keywords),
        {name: unknown},
        method=calibration.Mle(starts=1, profile=False, draws=10),
    )
    estimate = float(found.estimates["value"][name])
    if abs(estimate / truth - 1) <= TOLERANCE:
        return []
    return [f"{name} is fitted as {estimate:.6g}, not {truth}", f"from the data {keywords}"]


def likelihood(setup, curve, random):
    """A filter of the ODE expects the reference's own numbers, row by row."""
    read, keywords = calibration.Observation, observed(setup, curve, random)
    if random.random() < 0.6:
        read, keywords = calibration.read_observation, tabled(setup, curve, random)
    rows = calibration.particle_filter(build(setup), read(**keywords), epimodels.Ode()).rows
    gap = abs(rows["expected"] - rows["observed"]).max() / rows["observed"].max()
    return [] if gap <= TOLERANCE else [f"a row is off by {gap:.2g}", f"in the data {keywords}"]


def forecast(setup, curve, random):
    """From all rows but the last two, the ODE forecasts the reference's own, at their times."""
    keywords = observed(setup, curve, random)
    if len(keywords["values"]) < 6:
        return []
    early = {key: keywords[key][:-2] for key in ("times", "values")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series ends in|Each forecast takes the future")
        data = calibration.Observation(**keywords | early)
        found = calibration.forecast(data, 2, setup=build(setup)).outlook(model_id="model")
    gap = abs(found["median"] - keywords["values"][-2:]).max() / max(keywords["values"])
    ends = [str(time)[:10] for time in found["target_end_date"]]
    # Numbered rows that are dated by their start end later.
    shift = 0 if setup.dated or "dated" not in keywords else np.diff(keywords["times"])[0]
    wanted = [time + shift if shift else time for time in keywords["times"][-2:]]
    if setup.start and not setup.dated:  # whose forecasts are dated all the same
        is_flow = keywords["of"] in ("infection", "recovery")
        wanted = [setup.date(int(day) - is_flow) for day in wanted]
    if gap <= 2 * TOLERANCE and ends == [*map(str, wanted)]:
        return []
    return [f"the forecast for {ends} is off by {gap:.2g}", f"in the data {keywords}"]


def can_be_fitted(setup):
    """One number scales transmission, and neither a threshold nor the doses' fade blurs it."""
    number = setup.parameters.get("base", setup.parameters["beta"])
    changed = [each.get("parameter") for each in setup.interventions if "to" in each.given]
    hidden = {"beta", "base"} & set(changed)
    return isinstance(number, float) and not (
        hidden or setup.uses("when", "until", "doses", "stock")
    )
