"""Contact layers, crossed strata, and strata of vectors."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from agents import Agents
from epimodels import (
    Birth,
    Change,
    Counts,
    Death,
    Flow,
    Infection,
    InputError,
    Model,
    Ode,
    Setup,
    Strata,
    catalogue,
    plot,
    r0,
    rt,
    run,
    solve,
    sweep,
    to_frame,
)
from tests.support import assert_flows_add_up

HOME, SCHOOL = np.array([[1, 1.4], [0.6, 2]]), np.array([[7, 0.7], [0.3, 0.2]])
PEOPLE = np.array([3000.0, 7000])


def sir(hazard, start, days, gamma=0.2):
    def slopes(t, flat):
        s, i = flat.reshape(2, -1)
        return np.r_[-s * hazard(t, i), s * hazard(t, i) - gamma * i]

    solved = solve_ivp(slopes, (0, days), np.ravel(start), rtol=1e-11, atol=1e-11, max_step=0.5)
    return solved.y[:, -1].reshape(2, -1)


def test_a_layer_that_one_group_reduces_is_reduced_on_both_sides():
    ages = Strata(["young", "old"], sizes=PEOPLE, layers={"home": HOME, "school": SCHOOL})
    rates, shut = (
        {"beta": 0.06, "gamma": 0.2, "home": 1.5},
        Change("school", factor=0.25, strata="young", start=10),
    )
    result = solve(
        catalogue.sir, rates, {"S": 9990, "I": 10}, days=40, strata=ages, interventions=[shut]
    )
    now = np.outer([0.999, 0.001], PEOPLE)
    for days, factor in (10, 1), (30, np.array([[0.25, 0.25], [0.25, 1]])):
        now = sir(lambda _, i, f=factor: 0.06 * (1.5 * HOME + f * SCHOOL) @ (i / PEOPLE), now, days)
    np.testing.assert_allclose([result.S[0, -1], result.I[0, -1]], now, rtol=1e-6)


def test_a_survey_is_made_reciprocal_and_merged():
    sizes, survey = np.array([10, 30, 60]), [[3, 2, 4], [1, 9, 5], [0.5, 1, 8]]
    fair = Strata(["0-4", "5-19", "20+"], sizes=sizes, contacts=survey, ageing=[5, 15]).reciprocal()
    met = sizes[:, None] * fair.contacts
    np.testing.assert_allclose(met, [[30, 25, 35], [25, 270, 105], [35, 105, 480]])
    wide = fair.merged(["0-19", "20+"])
    np.testing.assert_allclose(wide.contacts, [[350 / 40, 140 / 40], [140 / 60, 8]])
    assert (wide.sizes, wide.ageing) == ((40, 60), (20,))
    with pytest.raises(InputError, match="exactly one band"):
        fair.merged(["0-9", "10+"])


def crossed():
    ages = Strata(["young", "old"], sizes=[0.3, 0.7], contacts=HOME + SCHOOL)
    return Strata.cross(age=ages, risk=Strata(["low", "high"], sizes=[0.9, 0.1]))


def test_crossed_strata_are_addressed_along_either_axis():
    rates = {
        "beta": {"high": 0.1, "low": 0.05},
        "gamma": {"young": 0.2, "old": {"high": 0.1, "*": 0.3}},
    }
    result = solve(catalogue.sir, rates, {"S": 1e4, "I": {"old": 10}}, days=30, strata=crossed())
    start = np.array([[2700, 300, 6300, 700], [0, 0, 9, 1]])

    def hazard(_, i):
        shares = i.reshape(2, 2).sum(1) / start.reshape(2, 2, 2).sum((0, 2))
        return np.outer((HOME + SCHOOL) @ shares, [0.05, 0.1]).ravel()

    last = sir(hazard, start, 30, np.array([0.2, 0.2, 0.3, 0.1]))
    np.testing.assert_allclose([result.S[0, -1], result.I[0, -1]], last, rtol=1e-6)
    lines = {line.get_label(): line.get_ydata()[-1] for line in plot(result, by="risk").lines}
    assert lines == pytest.approx({"low": last[1, ::2].sum(), "high": last[1, 1::2].sum()})
    assert {"stratum", "age", "risk"} <= set(to_frame(result))


@pytest.mark.thorough
def test_births_given_along_one_axis_are_totals_along_the_other():
    rates = {"born": {"low": 30, "high": 10}}
    result = solve(Model(Birth("S", "born")), rates, {"S": 100}, days=1, strata=crossed())
    np.testing.assert_allclose(result.S_births[0, 1], [9, 3, 21, 7])


WOLBACHIA = Model(
    Infection("S", "I", "bites * competence * frailty", by="Mi", name="cases"),
    Flow("I", "R", 0.2),
    Birth("Ms", "0.3 * M * viable * (1 - total(M) / 30000)"),
    Infection("Ms", "Mi", "bites", by={"I": "frailty"}, over="H", name="infected_mosquitoes"),
    *(Death(adults, "mortality") for adults in ("Ms", "Mi")),
    populations={"H": ["S", "I", "R"], "M": ["Ms", "Mi"]},
    hosts="H",
)


def wolbachia(**changes):
    mosquitoes = Strata(["wild", "wolbachia"], sizes=[0.7, 0.3], columns={"carrier": [0, 1]})
    rates = {
        "bites": 0.25,
        "frailty": [1, 1.5, 0.5],
        "competence": {"wild": 1, "wolbachia": 0.1},
        "mortality": {"wild": 0.1, "wolbachia": 0.11},
        "viable": {"wild": "1 - total(carrier * M) / total(M)", "wolbachia": 1},
    }
    initial, ages = {"S": 9000, "I": 300, "Ms": 2e4}, Strata(["a", "b", "c"])
    return Setup(
        WOLBACHIA, rates | changes, initial, days=40, strata=ages, vector_strata=mosquitoes
    )


def test_vectors_have_strata_of_their_own():
    frailty, death = np.array([1, 1.5, 0.5]), np.array([0.1, 0.11])

    def slopes(_, flat):
        s, i, ms, mi = np.split(flat, [3, 6, 8])
        m = ms + mi
        cases, caught = (
            0.25 * frailty * s * (mi @ [1, 0.1]) / 9300,
            0.25 * ms * (frailty @ i) / 9300,
        )
        born = 0.3 * m * [m[0] / m.sum(), 1] * (1 - m.sum() / 30000)
        return np.r_[-cases, cases - 0.2 * i, born - caught - death * ms, caught - death * mi]

    start = [3000] * 3 + [100] * 3 + [14_000, 6000, 0, 0]
    last = solve_ivp(slopes, (0, 40), start, rtol=1e-11, atol=1e-11).y[:, -1]
    result = run(wolbachia(), Ode())
    np.testing.assert_allclose(
        np.hstack([result[n][0, -1] for n in ("S", "I", "Ms", "Mi")]), last, rtol=1e-6
    )
    assert result.Mi.dims[-1] == "vector_stratum" and result.I.dims[-1] == "stratum"
    assert to_frame(result).Mi.sum() == pytest.approx(result.Mi.sum().item())
    assert [line.get_label() for line in plot(result, by="vector_stratum").lines] == [
        "wild",
        "wolbachia",
    ]


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(), Agents()], ids=lambda engine: engine.name)
def test_random_engines_follow_the_vectors_strata(engine):
    runs = run(wolbachia(), engine, replicates=30, seed=1)
    curve = run(wolbachia(), Ode()).isel(replicate=0)
    allowed = 4.5 * runs.std("replicate") / np.sqrt(30) + 0.01 * curve.max("day")
    for name in WOLBACHIA.compartments:
        assert (abs(runs[name].mean("replicate") - curve[name]) <= allowed[name]).all(), name
    assert_flows_add_up(runs)


@pytest.mark.thorough
def test_r0_rt_and_sweeps_take_the_vectors_strata():
    setup = wolbachia().with_values({"Ms": {"wolbachia": 19_000}, "I": 1e-6})
    people, frailty = 3000, np.array([1, 1.5, 0.5])
    through_one = 0.25**2 * 0.1 * people * (frailty @ frailty) * 19_000 / 9000**2 / (0.2 * 0.11)
    assert r0(setup) == pytest.approx(np.sqrt(through_one), rel=1e-6)
    np.testing.assert_allclose(rt(setup, run(setup, Ode())), np.sqrt(through_one), rtol=1e-5)
    swept = sweep(wolbachia(), Ode(), {"bites": [0.1, 0.25]})
    np.testing.assert_allclose(swept.Mi.sel(bites=0.25), run(wolbachia(), Ode()).Mi, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"mortality": {"a": 0.1, "*": 0.2}},
            "differs by stratum of hosts, but the flow is of vectors",
        ),
        ({"frailty": {"wild": 1, "*": 2}}, "the weight 'frailty' differs by stratum of vectors"),
        ({"viable": "total(frailty * carrier)"}, "of hosts and of vectors"),
        ({"bites": {"a": 1, "wild": 2}}, "both hosts and vectors"),
    ],
)
def test_a_value_on_the_wrong_side_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        wolbachia(**changes).system  # noqa: B018


@pytest.mark.thorough
def test_a_total_weighs_each_stratum_even_where_they_are_pooled():
    model = Model(Flow("I", "R", "pace"), Birth("W", "total(weight * I)"), reservoirs="W")
    rates, initial = {"pace": 0, "weight": [1, 10]}, {"I": [5, 2]}
    setup = Setup(model, rates, initial, days=2, strata=Strata(["a", "b"]))
    assert run(setup, Ode()).W[0, 1] == pytest.approx(25)
    for level, recovered in (24, 7 * (1 - np.exp(-2))), (26, 0):
        waiting = Change("pace", to=1, when=f"total(weight * I) > {level}")
        result = run(dataclasses.replace(setup, interventions=[waiting]), Ode())
        assert result.R[0, -1].sum() == pytest.approx(recovered)
