"""What it means for traits, the record of infections, and test and trace to work.

With places, the first cases are in B, which is the hybrid's place of agents.
"""

import numpy as np
import pandas as pd
from scipy import stats

import agents
from epimodels.execution import results
from tests.pairings.abilities import CHANCE, assert_same_mean, assert_same_runs, cases, run
from tests.pairings.features import NO_SPREAD, RISKS, STEP_ERROR, flows_with
from tests.support import assert_flows_add_up

SEEDS = 30
_IN_B = {"initial.S": {"A": 120, "B": 70, "C": 80}, "initial.I": {"B": SEEDS, "*": 0}}
_DETECTION = {
    "kind": "detection",
    "compartments": "I",
    "share": "found",
    "delay": "wait",
    "isolation": "apart",
}
_TRACING = {"kind": "tracing", "coverage": "coverage", "capacity": "tracers", "quarantine": "held"}
_RING = {"kind": "vaccination", "doses": "pace", "ring": True}


def _build(setting, changes):
    return setting.build((_IN_B if setting.coupling else {}) | changes)


def _run(setup, engine, **values):
    result = run(setup.with_values(values), engine)
    assert_flows_add_up(result, atol=1e-6)
    return result


def _among_agents(setting, result):
    return result.sel(place=["B"]) if setting.is_hybrid else result


def _parameters(**values):
    return {f"parameters.{name}": value for name, value in values.items()}


def trait_in_a_rate(setting):
    """The frail recover first, so the share still ill is the gamma's Laplace transform."""
    changes = {"traits.frailty": {"kind": "gamma", "mean": 1, "shape": 0.5}}
    changes |= NO_SPREAD | flows_with("recovery", rate="gamma * frailty")
    ill = results.total(_run(*_build(setting, changes)))["I"]
    for day in 2, 8, 15:
        assert_same_mean(ill[:, day], SEEDS * (1 + 0.25 * day / 0.5) ** -0.5, bias=STEP_ERROR)


def trait_in_a_weight(setting):
    """Half can spread and the rest can catch it, so no chain goes on. Two strata do the same."""
    changes = flows_with("infection", rate="2 * b * contacts * (1 - nu)", by={"I": "nu"})
    changes |= {"parameters.a": 0}
    halves = {"traits.nu": {"kind": "tabulated", "weights": {"0": 0.5, "1": 0.5}}}
    found, wanted = (
        cases(_among_agents(setting, _run(*_build(setting, changes | who))))
        for who in (halves, {"strata": RISKS | {"columns": {"nu": [0, 1]}}})
    )
    assert wanted.mean() > 3
    assert_same_mean(found, wanted, bias=STEP_ERROR)


def record(setting):
    setup, engine = _build(setting, {})
    found = agents.record_infections(setup, engine, **CHANCE)
    table, plain = found.table, run(setup, engine)
    assert_same_runs(found.result, plain)
    assert (table[table["day"] == 0].groupby("replicate").size() == SEEDS).all()
    for flow in "infection", "bite":
        counted = _among_agents(setting, plain)[flow].to_series().round().astype(int)
        rows = table[table["flow"] == flow].groupby(counted.index.names, observed=True).size()
        assert len(rows) > 0 and rows.to_dict() == counted[counted > 0].to_dict()
    direct = table["flow"] == "infection"
    assert table.loc[~direct, "infector"].isna().all()
    for case in table[direct & table["infector"].isna() & (not setting.is_hybrid)].itertuples():
        # As the manual allows, where a step's predicted middle holds a fraction of a first case.
        morning = {"replicate": case.replicate, "day": case.day - 1, "place": case.place}
        assert setting.engine == "mixed" and plain["I"].sel(morning) == 0
    chains = table.dropna(subset="infector")
    times = table.set_index(["replicate", "infected"])["time"]
    before = times[pd.MultiIndex.from_frame(chains[["replicate", "infector"]])]
    assert times.index.is_unique
    assert len(chains) > 100 and (before.to_numpy() < chains["time"].to_numpy()).all()
    if setting.has_groups:
        home = engine.space.table(setup).set_index("id")["household"]
        pairs = chains[chains["layer"] == "home"]
        assert 50 < len(pairs) < len(chains)
        assert home[pairs["infected"]].tolist() == home[pairs["infector"]].tolist()
    if setting.engine == "network":
        edges = {frozenset(edge) for edge in engine.space.graph.edges.tolist()}
        assert set(map(frozenset, chains[["infected", "infector"]].to_numpy())) <= edges


def detection(setting):
    changes = {"interventions": [_DETECTION]} | _parameters(found=1, wait=0, apart=30)
    setup, engine = _build(setting, changes)
    assert cases(_run(setup, engine)).max() < 1e-6  # nor do mosquitoes or commuters carry it
    result = _among_agents(setting, _run(setup, engine, found=0.4, wait=2, apart=3))
    early = cases(result.sel(day=slice(13)))
    detected, isolated = (results.total(result)[name] for name in ("detected", "isolated"))
    assert early.mean() > 10 and detected[:, :3].max() == 0
    assert_same_mean(detected.sum("day") - 0.4 * early, 0.4 * SEEDS, bias=STEP_ERROR)
    np.testing.assert_allclose(isolated, detected.rolling(day=3, min_periods=1).sum())


def _tracing(setting, *more, **values):
    """Infection passes only along the contacts that are traced: edges, or workplaces."""
    values |= {"a": 0, "found": 1, "wait": 1.5, "apart": 30}
    values |= {"coverage": 0.6, "tracers": 300, "held": 5}
    changes, tracing = {}, _TRACING
    if setting.has_groups:
        changes, tracing = {"space.layers.work": "workplace"}, _TRACING | {"layers": "work"}
        values |= {"home": 0, "community": 0}
    changes["interventions"] = [_DETECTION, tracing, *more]
    return _build(setting, changes | _parameters(**values))


def _contacts_found(setting, setup, engine):
    """The mean number: each seed among someone's contacts names them with a chance of 0.6."""
    if setting.has_groups:
        people = engine.space.table(setup)
        people = people[people["place"] == "B"] if setting.coupling else people
        degrees = people.groupby("workplace")["id"].transform("size").fillna(1).to_numpy(int) - 1
    else:
        degrees = np.bincount(engine.space.graph.edges.ravel(), minlength=300)
    size, seeds = len(degrees), np.arange(degrees.max() + 1)[:, None]
    chances = stats.hypergeom(size - 1, SEEDS, degrees).pmf(seeds)
    return (1 - SEEDS / size) * (chances * (1 - 0.4**seeds)).sum()


def tracing(setting):
    setup, engine = _tracing(setting)
    result = results.total(_run(setup, engine, b=0))
    traced = result["traced"].sum("day")
    assert_same_mean(traced, _contacts_found(setting, setup, engine))
    assert (result["in_quarantine"][:, 2:7] == traced).all()
    assert result["in_quarantine"][:, 7:].max() == result["untraced"].max() == 0
    short = results.total(_run(setup, engine, b=0, tracers=5)).sum("day")
    assert (short["traced"] == 5).all() and (short["untraced"] == traced - 5).all()
    # The cases go free, so only the quarantine of their contacts stops them.
    free = {"wait": 0, "apart": 0, "held": 30}
    assert cases(_run(setup, engine, coverage=1, **free)).max() < 1e-6
    assert cases(_run(setup, engine, coverage=0, **free)).mean() > 10


def ring_vaccination(setting):
    setup, engine = _tracing(setting, _RING, pace=1000, b=0)
    result = _run(setup, engine, held=0).sum("day")
    assert (result["doses"] == result["traced"]).all()
    doses = result["doses"].sum("place") if setting.coupling else result["doses"]
    assert_same_mean(doses, _contacts_found(setting, setup, engine))
    scarce = results.total(_run(setup, engine, pace=4))["doses"]
    assert scarce[:, :2].max() == 0 and (scarce[:, 3:5] == 4).all()
