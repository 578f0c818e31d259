"""What it means for strata, strains, calendars, durations and noise to work, by closed forms.

They are written as a scenario's keys, so that those are tried too.
"""

import tomllib

import numpy as np
from scipy import stats

from epimodels.execution import results
from tests.pairings.abilities import SIGMAS, assert_same_mean, run
from tests.pairings.settings import SCENARIO
from tests.support import assert_flows_add_up

AGES = {"names": ["young", "old"], "sizes": [0.5, 0.5]}
RISKS = {"names": ["low", "high"], "sizes": [0.5, 0.5]}
NO_SPREAD = {"parameters.b": 0}
STEP_ERROR = 0.02


def model():
    return tomllib.loads(SCENARIO.read_text("utf-8"))["model"]


def flows_with(name, **keys):
    return {"model.flows": [f | keys if f["name"] == name else f for f in model()["flows"]]}


def _run(setting, changes):
    result = run(*setting.build(changes))
    assert_flows_add_up(result, atol=1e-6)
    return result


def _summed(values, *kept):
    return values.sum([dim for dim in values.dims if dim not in ("replicate", "day", *kept)])


def _people(result, **where):
    return _summed((result["S"] + result["I"] + result["R"]).sel(where))


def _assert_share_left(counts, day, share):
    assert counts.sel(day=0).min() > 0
    assert_same_mean(counts.sel(day=day), share * counts.sel(day=0), bias=STEP_ERROR)


def ageing(setting):
    result = _run(setting, {"strata": AGES | {"ageing": [0.05]}})
    young = _people(result, stratum="young")
    _assert_share_left(young, 15, np.exp(-15 / (0.05 * 365.25)))
    np.testing.assert_allclose(-young.diff("day"), _summed(result["ageing"])[:, 1:], atol=1e-6)


def cohorts(setting):
    result = _run(setting, {"strata": AGES | {"ageing": [4], "ageing_on": 3}})
    _assert_share_left(_people(result, stratum="young"), 4, 0.75)
    assert result["ageing"].drop_sel(day=4).max() < 1e-6


def moves(setting):
    rates = {"low": {"high": 0.1}, "high": {"low": 0.3}}
    result = _run(setting, {"strata": RISKS | {"moves": rates}})
    _assert_share_left(_people(result, stratum="high"), 5, 0.5 + 0.5 * np.exp(-2))


def to_stratum(setting):
    result = _run(setting, {"strata": RISKS} | flows_with("recovery", to_stratum="high"))
    assert result["R"].sel(stratum="low").max() < 1e-6
    assert _summed(result["recovery"].sel(stratum="low")).sum("day").min() > 5


def births_into_a_stratum(setting):
    """Nobody else changes stratum, and deaths make room where a space has none."""
    births = {"name": "births", "to": "S", "rate": 2, "to_stratum": "high"}
    deaths = {"name": "deaths", "from": "R", "rate": 1}
    result = _run(setting, {"strata": RISKS, "model.flows": [*model()["flows"], births, deaths]})
    born, died = (_summed(result[name], "stratum") for name in ("births", "deaths"))
    assert born.sel(stratum="low").max() < 1e-6
    places = result.sizes.get("place", 1)
    assert_same_mean(born.sel(stratum="high")[:, 6:].sum("day"), 20 * places, bias=STEP_ERROR)
    gained = _people(result, stratum="high").diff("day")
    np.testing.assert_allclose(gained, (born - died).sel(stratum="high")[:, 1:], atol=1e-6)


def total_over_strata(setting):
    """The rate is the usual one only if `total` counts both strata."""
    changes = {"strata": RISKS | {"columns": {"half": [0.25, 0.75]}}}
    changes |= flows_with("recovery", rate="gamma * total(half) * total(N) / (2 * N)")
    _assert_share_left(_summed(_run(setting, NO_SPREAD | changes)["I"]), 4, np.exp(-1))


def crossed_strata(setting):
    values = {"strata.cross": {"age": AGES, "risk": RISKS}}
    values["parameters.gamma"] = {"young": 0.25, "old": {"high": 0, "*": 0.25}}
    recovered = _summed(_run(setting, values)["recovery"], "stratum").sum(["replicate", "day"])
    assert recovered.sel(stratum="old/high") < 1e-6 < recovered.drop_sel(stratum="old/high").min()


def layers(setting):
    """With no bites, closing the one layer of the young keeps them from infection."""
    matrices = {"household": [[0, 0], [0, 0.5]], "school": [[0.5, 0.5], [0.5, 0]]}
    closure = {"kind": "change", "parameter": "school", "to": 0, "start": 4, "strata": ["young"]}
    changes = {"strata": AGES | {"layers": matrices}, "interventions": [closure], "parameters.a": 0}
    infected = _summed(_run(setting, changes)["infection"], "stratum").mean("replicate")
    young, old = (infected.sel(stratum=name) for name in AGES["names"])
    assert young[5:].sum() < 1e-6 and young[:5].sum() > 1 and old[5:].sum() > 1


def vector_strata(setting):
    kinds = {"names": ["wild", "carrier"], "sizes": [0.5, 0.5]}
    result = _run(setting, {"vector_strata": kinds, "parameters.c": {"wild": 0.5, "carrier": 0}})
    infected = _summed(result["uptake"], "vector_stratum").sum("day").mean("replicate")
    assert infected.sel(vector_stratum="carrier") < 1e-6 and infected.max() > 10


def calendar(setting):
    changes = {"calendars.holiday": [[2, 3]], "parameters.b": "0.4 * (1 - holiday) * (weekday < 5)"}
    daily = results.infections(results.total(_run(setting, changes))).mean("replicate")[1:]
    assert np.flatnonzero(daily < 1e-6).tolist() == [2, 3, 5, 6, 12, 13]


def cycles_of_time(setting):
    b = "0.4 * (t % 5 < 4) * (abs(floor(t / 2) - 3) > 0) * (day_of_year > 2)"
    result = _run(setting, {"start": "2024-12-31", "parameters.b": b})
    daily = results.infections(results.total(result)).mean("replicate")[1:]
    assert np.flatnonzero(daily < 1e-6).tolist() == [1, 4, 6, 7, 9, 14]


def strains(setting):
    """The first strain does not spread, and its recovered catch the second once unprotected."""
    seeds = {"A": 15, "*": 0} if setting.coupling else 15
    well = {"A": 90, "B": 100, "C": 80} if setting.coupling else 270
    mosquitoes = "population" if setting.coupling else 300
    changes = {"model.strains": {"names": 2, "cross_protection": 4}, "parameters.b_1": 0}
    changes["initial"] = {"S": well, "I_1": seeds, "I_2": seeds, "Sv": mosquitoes}
    if setting.engine == "automaton":
        changes["space.seeds"] = {"I_1": ["0"], "I_2": ["0"]}
    result = results.total(_run(setting, changes))
    assert result["infection_1_total"].max() < 1e-6 < result["infection_2_after_1"].sum()
    copies = result["infection_2"] + result["infection_2_after_1"]
    np.testing.assert_allclose(result["infection"], copies, atol=1e-6)
    # Recovery and the end of protection both come at 0.25 a day.
    assert_same_mean(result["R_1_protected"].sel(day=4), 15 * np.exp(-1), bias=2 * STEP_ERROR)


def _stays(setting, kind, true):
    """The hybrid has stages in every place, and the town's hosts are agents."""
    duration = {"kind": kind, "mean": 6, "sd": 3}
    ill = _summed(_run(setting, NO_SPREAD | {"model.durations.I": duration})["I"])
    stay = true if setting.has_agents else stats.gamma(4, scale=1.5)
    for day in 2, 6, 9:
        _assert_share_left(ill, day, stay.sf(day))


def gamma_stay(setting):
    _stays(setting, "gamma", stats.gamma(4, scale=1.5))


def lognormal_stay(setting):
    _stays(setting, "lognormal", stats.lognorm(np.sqrt(np.log(1.25)), scale=6 / np.sqrt(1.25)))


def reservoir(setting):
    water = [
        {"name": "shedding", "to": "W", "rate": "I"},
        {"name": "decay", "from": "W", "rate": 0.5},
    ]
    changes = {"model.flows": model()["flows"] + water, "model.reservoirs": ["W"]}
    shed = _summed(_run(setting, NO_SPREAD | changes)["W"]).sel(day=4)
    wanted = 30 * (np.exp(-0.25 * 4) - np.exp(-0.5 * 4)) / (0.5 - 0.25)
    assert_same_mean(shed, wanted, bias=2 * STEP_ERROR)


def white_noise(setting):
    """So much of it that the first cases last far longer, and recover in bursts."""
    ill = _summed(_run(setting, NO_SPREAD | flows_with("recovery", noise=4))["I"])
    _assert_share_left(ill, 12, (1 + 0.25 * 4**2) ** (-12 / 4**2))
    assert ill.sel(day=12).mean() > 4 and ill.sel(day=12).var() > 30


def drift(setting):
    result = _run(setting, NO_SPREAD | {"drift.gamma": {"sd": 1, "memory": 2}})
    factor = result["gamma_drift"]
    assert (factor.sel(day=0) == 1).all() and 0.6 < np.log(
        factor.sel(day=slice(4, None))
    ).std() < 1.4
    if setting.coupling:  # the travellers meet two places' factors in a day
        factor, result = factor.sel(place="A"), result.sel(place="A", day=slice(4))
    ill = _summed(result["I"])
    chance = 1 - np.exp(-0.25 * factor)
    # Among the days on which the factor is high, recoveries follow it.
    high = (factor > 1.5) & (ill["day"] < ill["day"].max())
    wanted = float((ill * chance * high).sum())
    found = float((_summed(result["recovery"]).shift(day=-1) * high).sum())
    assert wanted > 50 and abs(found - wanted) < SIGMAS * np.sqrt(wanted)
