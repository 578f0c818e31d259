"""What it means for each ability to work. Each check takes a `Setting`.

The checks share one model, one list of interventions and one number of replicates, so that a
setting compiles few programs. Each calls its ability before any other run, so that a refusal is
the ability's own.
"""

import dataclasses
import functools
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
import epimodels
import metapop
import surto
from agents.town import SiteRemoval
from epimodels import Change, Ode, Pulse, Quarantine, Vaccination, VectorControl
from epimodels.execution import results
from epimodels.experiments.critical_value import critical_value
from epimodels.experiments.vaccine_search import least_rate, least_stock
from tests.pairings.settings import Setting
from tests.support import assert_flows_add_up

CHANCE = {"replicates": 24, "seed": 1}
TRUTH = 0.4  # the scenario's b
SIGMAS = 4.5

RESPONSES = (
    Change("b", factor="left", start=5),
    Vaccination(doses="pace", stock="stock", start=2),
    Pulse(share="pulsed", start=4),
    Quarantine("I", share="held"),
    VectorControl(adults="sprayed", start=3),
)
IDLE = {"left": 1, "pace": 0, "stock": 1000, "pulsed": 0, "held": 0, "sprayed": 0}


def responding(setup, **values):
    """The setup with every intervention, all idle but for `values`."""
    return dataclasses.replace(setup, interventions=RESPONSES).with_values(IDLE | values)


def run(setup, engine):
    return epimodels.run(setup, engine, **CHANCE)


def daily_cases(result):
    return results.infections(results.total(result))


def cases(result):
    return daily_cases(result).sum("day").values


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0


def assert_same_mean(ours, theirs, bias=1e-6):
    """Within sampling error, and a share `bias` of the second mean."""
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    noise = SIGMAS * np.hypot(standard_error(ours), standard_error(theirs))
    assert abs(ours.mean() - theirs.mean()) <= noise + bias * theirs.mean()


def assert_same_runs(found, wanted):
    for name in wanted:
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-6, atol=1e-6, err_msg=name)


def plain_run(setting):
    setup, engine = setting.build()
    result = run(setup, engine)
    assert result.sizes["replicate"] == (CHANCE["replicates"] if setting.is_random else 1)
    assert_flows_add_up(result, atol=1e-6)
    curve = run(setup, Ode())
    if setting.has_space:  # which slows the spread
        assert 30 < cases(result).mean() < 0.95 * cases(curve).mean()
    else:  # waiting for whole cases holds so small a crowd back a little
        assert_same_mean(cases(result), cases(curve), bias=0.05)
    if setting.coupling:
        assert result["infection"].sel(place="B").sum("day").mean() > 10
        closed = run(setup.with_values({setting.traffic[0]: 0}), engine)
        assert closed["infection"].sel(place=["B", "C"]).sum() == 0


def _responded(setting, **values):
    setup, engine = setting.build()
    result = run(responding(setup, **values), engine)
    assert_flows_add_up(result, atol=1e-6)
    return results.total(result)


def change(setting):
    daily = daily_cases(_responded(setting, left=0)).mean("replicate")
    assert daily[5] > 1 and daily[6:].sum() < 1e-3


def vaccination(setting):
    given = _responded(setting, pace=12, stock=30)["doses"].cumsum("day")
    # The hybrid shares a day's doses among its places at random, so only their mean is set.
    for day, wanted in enumerate([0, 12, 24, 30, 30], 2):
        assert_same_mean(given[:, day], 0 * given[:, day] + wanted, bias=0.01)
    assert float(given.max()) <= 30 + 1e-6


def pulse(setting):
    result = _responded(setting, pulsed=0.5)
    assert_same_mean(result["pulse"].sum("day"), 0.5 * result["S"][:, 4], bias=1e-3)
    assert (result["pulse"].drop_sel(day=5) < 1e-6).all()


def quarantine(setting):
    assert cases(_responded(setting, held=1)).max() < 1e-6
    result = _responded(setting, held=0.3)
    assert cases(result).mean() > 10
    assert_same_mean(result["quarantined"].sum("day"), 0.3 * cases(result))


def vector_control(setting):
    result = _responded(setting, sprayed=0.2).sum("replicate")
    assert result["Sv_killed"][:4].sum() < 1e-6
    # Spraying competes with a natural death rate of 0.1.
    killed, died = (float(result[name][4:].sum()) for name in ("Sv_killed", "Sv_deaths"))
    noise = SIGMAS * np.sqrt(2 / 9 / (killed + died)) if setting.is_random else 1e-6
    assert killed / (killed + died) == pytest.approx(2 / 3, abs=noise)


def site_removal(setting):
    setup, engine = setting.build()
    result = run(dataclasses.replace(setup, interventions=[SiteRemoval(start=3)]), engine)
    assert result["aquatic"][:, 3].min() > 0 == result["aquatic"][:, 4:].max()


def in_an_area(setting):
    setup, engine = setting.build()
    everyone = Pulse(share=1, start=3, area="all")
    result = run(dataclasses.replace(setup, interventions=[everyone]), engine)
    assert (result["pulse"][:, 4] == result["S"][:, 3]).all() and result["S"][:, 3].min() > 0


def _halved(setting):
    """As a variant; and as two plain runs."""
    setup, engine = setting.build()
    runs = epimodels.run_variants(setup, engine, {"plan": {"b": 0.2}}, **CHANCE)
    return runs, run(setup, engine), run(setup.with_values({"b": 0.2}), engine)


def variant_of_values(setting):
    runs, before, after = _halved(setting)
    assert_same_runs(runs.sel(variant="baseline"), before)
    assert_same_runs(runs.sel(variant="plan"), after)
    assert cases(before).mean() > cases(after).mean() + 10


def variant_with_interventions(setting):
    setup, engine = setting.build()
    values = IDLE | {"pace": 30, "held": 0.2}
    alone = responding(setup, **values)
    runs = epimodels.run_variants(setup, engine, {"plan": [values, *RESPONSES]}, **CHANCE)
    assert_same_runs(runs.sel(variant="plan"), run(alone, engine))
    # The baseline may take the variant's finer step, and so other random numbers.
    assert_same_mean(cases(runs.sel(variant="baseline")), cases(run(setup, engine)))
    assert runs["doses"].sel(variant="baseline").sum() == 0 < runs["doses"].sum()


def averted(setting):
    runs, before, after = _halved(setting)
    falls = cases(before) - cases(after)
    row = epimodels.averted(runs).loc["plan", "cases"]
    assert row["averted"] == pytest.approx(falls.mean())
    if setting.is_random:
        limits = stats.ttest_1samp(falls, 0).confidence_interval()
        assert (row["low"], row["high"]) == pytest.approx(limits)
    else:
        assert np.isnan(row["low"])


def sweep(setting):
    setup, engine = setting.build()
    name, most = setting.traffic if setting.coupling else ("b", 0.4)
    values = [most / (4 if setting.coupling else 2), most]
    grid = epimodels.sweep(setup, engine, {name: values}, **CHANCE)
    for value in values:
        assert_same_runs(grid.sel({name: value}), run(setup.with_values({name: value}), engine))
    assert np.diff(epimodels.outcomes(grid)["cases"].mean("replicate")) > 5


def _check_search(search, setup, engine, name, step, failing_side):
    """The goal must be met at the value found, and missed one step away."""
    unchecked = functools.cache(lambda: cases(run(setup, engine)).mean())

    def goal(result):
        return cases(result) < 0.7 * unchecked()

    found = search(step=step, goal=goal, chance=0.5, **CHANCE)
    met, missed = (
        goal(run(setup.with_values({name: value}), engine))
        for value in (found.value, round(found.value + failing_side * step, 9))
    )
    assert missed.mean() < 0.5 <= met.mean()
    assert found.trials.loc[found.value, ["successes", "runs"]].tolist() == [met.sum(), len(met)]
    assert found.low <= found.value <= found.high


def critical(setting):
    setup, engine = setting.build()
    search = functools.partial(critical_value, setup, engine, "b", (0, 0.4))
    _check_search(search, setup, engine, "b", 0.1, +1)


def least_vaccine_rate(setting):
    setup, engine = setting.build()
    search = functools.partial(least_rate, responding(setup), engine, (0, 120))
    _check_search(search, responding(setup), engine, "pace", 40, -1)


def least_vaccine_stock(setting):
    setup, engine = setting.build()
    setup = responding(setup, pace=150, stock=0)
    search = functools.partial(least_stock, setup, engine, (0, 240))
    _check_search(search, setup, engine, "stock", 60, -1)


def diagnose(setting):
    setup, engine = setting.build()
    if setting.coupling:  # seeds everywhere leave little to luck
        setup = setup.with_values({"I": "0.1 * population", "S": "0.9 * population"})
    found = calibration.diagnose(setup, engine, tolerance=0.08, effective=[], **CHANCE)
    size = found.comparison.gaps.loc["final size"]
    assert size["runs"] == pytest.approx(30 + cases(run(setup, engine)).mean())
    assert_same_mean(30 + cases(run(setup, Ode())), size["reference"])
    if setting.has_space:
        assert (found.verdict, found.causes[0]) == ("differ", "contact_structure")
    else:
        assert found.verdict != "differ"


def compare_command(setting):
    """From one brief case, so that most runs die out and there is a gap to explain."""
    brief = {"parameters.gamma": 0.7, "parameters.contacts": 3}
    few = {"initial.I.A": 1, "initial.S.A": 119} if setting.coupling else {}
    scenario = setting.scenario(brief | (few or {"initial.I": 1, "initial.S": 299}))
    with tempfile.TemporaryDirectory() as folder:
        surto.compare(scenario).save(folder)
        summary = json.loads(Path(folder, "summary.json").read_text("utf-8"))
        page = Path(folder, "report.html").read_text("utf-8")
    engine = scenario.build_engine("agents" if setting.engine == "ode" else None)
    wanted = 1 + cases(run(scenario.setup, engine)).mean()
    assert summary["gaps"]["final size"]["runs"] == pytest.approx(wanted)
    assert summary["verdict"] == "differ" and "Where the gap comes from" in page
    assert sum(row["share"] for row in summary["shares"].values()) == pytest.approx(1)
    assert ("contact_structure" in summary["shares"]) == setting.has_space
    assert setting.has_space or "small_numbers" in summary["causes"], summary["shares"]


def r0(setting):
    """Only one-sided commuting moves R0 from that of one place: it alters the vectors per head."""
    scenario = setting.scenario(_no_pictures(setting))
    p = pd.Series(scenario.parameters)
    people, away = np.array([120, 100, 80]), np.zeros((3, 3))
    if setting.coupling == "commuters":
        away[0, 1], away[1, 0], away[1, 2] = 12 * 0.3, 5 * 0.45, 8 / 3
    present = away + np.diag(people - away.sum(1))  # [home, where they are]
    met, time = present / present.sum(0), present.T / people
    mixing = p.home * np.eye(3) + p.community * met @ time if setting.has_groups else met @ time
    offspring = np.block(
        [
            [p.b * p.contacts / p.gamma * mixing, p.a * p.b / p.mu * met],
            [p.a * p.c / p.gamma * (people / present.sum(0))[:, None] * time, np.zeros((3, 3))],
        ]
    )
    summary = surto.run(scenario).summary
    assert summary["r0"] == pytest.approx(np.linalg.eigvals(offspring).real.max(), rel=1e-6)
    assert ("r0_note" in summary) == setting.has_space


def _no_pictures(setting):
    return {"snapshots.frames": 0} if setting.has_agents else {}


def _harm(result, by):
    daily = results.infections(result).values[0]
    if by == "cases":
        return daily.sum()
    so_far = daily.cumsum(0) + result["I"].values[0, 0]
    return -np.mean([np.interp(1, own, result["day"]) for own in so_far.T])


@functools.cache
def _benefits(setting, by):
    """By differences of the ODE, thinning the link to each end of the row in turn."""
    setup = setting.scenario({"travel.random": False}).setup
    name, usual = setting.traffic

    def harm(end, share):
        return _harm(run(setup.with_values({name: {end: usual * share, "*": usual}}), Ode()), by)

    return {end: (harm(end, 1) - harm(end, 0.999)) / 0.001 for end in "AC"}


def _check_ranking(links, setting, by):
    """Groups alone change the ODE, as their homes carry no travel."""
    wanted = _benefits(setting if setting.has_groups else Setting("ode", setting.coupling), by)
    found = {}
    for row in links:  # commuters have a row for each direction
        end = "C" if "C" in row.values() else "A"
        found[end] = found.get(end, 0) + row["benefit"]
    assert found == pytest.approx(wanted, rel=0.01)
    benefits = [row["benefit"] for row in links]
    assert benefits == sorted(benefits, reverse=True)


def _ranking(setting, by):
    setup, engine = setting.build()
    links = metapop.rank_travel(setup, by, engine).links
    _check_ranking(links.to_dict("records"), setting, by)


def rank_by_delay(setting):
    _ranking(setting, "delay")


def rank_by_cases(setting):
    _ranking(setting, "cases")


def rank_key(setting):
    for by in "cases", "delay":
        scenario = setting.scenario({"travel.rank": by} | _no_pictures(setting))
        ranking = surto.run(scenario).summary["ranking"]
        assert ranking["by"] == by
        _check_ranking(ranking["links"], setting, by)
