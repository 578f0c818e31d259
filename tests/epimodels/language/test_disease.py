"""What counts as a case, a death and a susceptible."""

import itertools

import numpy as np
import pandas as pd
import pytest

from calibration import extinction_chance
from epimodels import (
    Birth,
    Counts,
    Death,
    Flow,
    Infection,
    Model,
    ModelWarning,
    Ode,
    Pulse,
    Setup,
    catalogue,
    outcomes,
    r0,
    run,
    solve,
)
from epimodels.analysis import elasticities
from metapop import Region, read_places
from tests.support import assert_share

CHOLERA = [
    Infection("S", "I", rate=1, by="B", over="1e6 + B"),
    Flow("I", "R", rate=0.2),
    Birth("B", rate="shed"),
    Death("B", rate=0.33),
]
APART = {"populations": {"H": ["S", "I", "R"], "W": ["B"]}, "hosts": "H"}
SIR = [Infection("S", "I", 0.5, by="I", name="infection"), Flow("I", "R", 0.2)]


def cholera(days=365, **more):
    return Setup(Model(*CHOLERA, **more), {"shed": "20 * I"}, {"S": 1e4, "I": 1}, days=days)


@pytest.mark.parametrize("more", [{}, pytest.param(APART, marks=pytest.mark.thorough)])
def test_bacteria_are_no_deaths_and_those_who_shed_them_peak(more):
    setup = cholera(**more)
    result = run(setup, Ode())
    found = outcomes(result)
    assert found.get("deaths", 0) == 0
    assert found.peak.item() == result.I.max() == pytest.approx(1800, abs=0.5)
    assert r0(setup) == pytest.approx(20 / 0.2 * 0.010001 / 0.33)
    # A bacterium's line lasts if that of a case it causes does, and a case's likewise.
    assert (
        extinction_chance(setup)
        == pytest.approx(0.2 * 0.340001 / (20.2 * 0.010001))
        == pytest.approx(0.3366, abs=1e-4)
    )


@pytest.mark.thorough
@pytest.mark.parametrize("traced", [False, True])
def test_elasticities_are_of_the_same_peak_and_cases(traced):
    def at(value):
        if not traced:
            return cholera(days=120).with_values({"shed": f"{value} * a * I", "a": 20})
        tracing = Infection("I", "T", rate=f"{value} * a", by="T", name="traced")
        model = Model(SIR[0], Flow("I", "T", 0.1), tracing, Flow("T", "R", 0.5))
        return Setup(model, {"a": 1}, {"S": 990, "I": 10}, days=120)

    less, more = (outcomes(run(at(value), Ode(rtol=1e-10))) for value in (0.9999, 1.0001))
    slopes = np.log(more / less) / 2e-4
    found = elasticities(at(1), of=["peak", "final_size"]).loc["a"]
    assert list(found) == pytest.approx([slopes.peak.item(), slopes.cases.item()], 1e-3, 1e-6)


def test_tracing_makes_no_cases():
    traced = Infection("I", "T", rate=1, by="T", name="traced")
    model = Model(SIR[0], Flow("I", "T", 0.1), traced, Flow("T", "R", 0.5))
    result = solve(model, {}, {"S": 990, "I": 10}, days=200)
    found = outcomes(result)
    assert found.cases.item() == pytest.approx(934.1, abs=0.05)
    assert found.peak.item() == result.I.max()


@pytest.mark.parametrize(
    ("flows", "cases"),
    [
        ([Flow("S", "I", 1e-4, name="outside")], {"outside"}),
        ([Birth("I", 1)], set()),
        ([Infection("S", "Q", 1, by="I"), Flow("Q", "S", 0.1)], set()),
        ([Infection("S", "Q", 1, by="R"), Flow("Q", "P", 0.1)], set()),
        ([Infection("S", "A", 1, by="I"), Flow("A", "R", 0.1)], {"S_to_A"}),
        ([Infection("R", "I", 0.1, by="I"), Flow("R", "I", 0.01, name="relapse")], {"R_to_I"}),
        ([Infection("S", "A", 1, by="I"), Infection("A", "I", 0.1, by="I")], {"A_to_I"}),
        ([Infection("S", "V", 1, by="I", case=False)], set()),
        ([Infection("S", "A", 1, by="I", case=True), Flow("A", "S", 1)], {"S_to_A"}),
        ([Infection("Horse", "Ill", 1, by="I")], {"Horse_to_Ill"}),
        (
            [Infection("S", "J", 1, by=["J", "IJ"]), Infection("I", "IJ", 1, by="J")],
            {"S_to_J", "I_to_IJ"},
        ),
    ],
    ids=[
        "import",
        "arrival",
        "contacts",
        "tracers",
        "mild",
        "relapse",
        "aware",
        "ring",
        "told",
        "dead end",
        "two strains",
    ],
)
def test_which_flows_are_cases_in_any_order(flows, cases):
    for listed in itertools.permutations([*SIR, *flows]):
        model = Model(*listed)
        assert model.disease.cases == {"infection", *cases}
        assert "S" not in model.infected


@pytest.mark.parametrize(
    ("more", "initial", "wanted"),
    [
        ([Infection("V", "I", 0.1, by="I"), Flow("R", "S", 0.01)], {"V": 600}, 2.5 * 0.4 + 0.3),
        ([Infection("R", "I", 0.1, by="I")], {"R": 600}, 2.5),
    ],
    ids=["leaky vaccine", "reinfection"],
)
def test_r0_does_not_depend_on_the_order_of_flows(more, initial, wanted):
    for flows in [*more, *SIR], [*SIR, *more]:
        setup = Setup(Model(*flows), {}, {"S": 400, "I": 1e-9} | initial, days=1)
        assert r0(setup) == pytest.approx(wanted)


def awareness(case):
    return Model(
        *SIR,
        Infection("S", "A", 0.9, by="A", case=case, name="fear"),
        Flow("A", "S", 0.1),
        Infection("A", "I", 0.15, by="I"),
    )


def test_a_rumour_is_not_the_disease():
    setup = Setup(awareness(False), {}, {"S": 9985, "I": 10, "A": 5}, days=60)
    result = run(setup, Ode())
    found = outcomes(result)
    assert found.peak.item() == result.I.max()
    assert found.cases.item() == pytest.approx((result.infection + result.A_to_I).sum())
    assert r0(setup) == pytest.approx((0.5 / 9 + 0.15 * 8 / 9) / 0.2)  # 8 in 9 become aware
    with pytest.warns(ModelWarning, match="'fear' is taken for a strain"):
        assert Setup(awareness(None), {}, setup.initial, days=60).system
    assert Setup(awareness(True), {}, setup.initial, days=60).system.model.disease.ill == {"A", "I"}


def no_case(source, target, by):
    return Infection(source, target, 1, by=by, case=False)


@pytest.mark.parametrize(
    ("flows", "ill"),
    [
        ([*SIR, no_case("S", "A", ["A", "I"]), Flow("A", "F", 1)], "I"),
        (
            [
                *(Infection("S" + a, "I" + a, 1, by=["I", "Ia"]) for a in ("", "a")),
                *(Flow("I" + a, "R" + a, 1) for a in ("", "a")),
                *(no_case(x, x + "a", ["Sa", "Ia", "Ra"]) for x in "SIR"),
                *(Flow(x + "a", x, 1) for x in "SIR"),
            ],
            "I Ia",
        ),
        ([Infection("S", "I", 1, by=["I", "A"]), no_case("S", "A", ["I", "A"])], "I A"),
        (
            [Infection("S", "I", 1, by="Mi"), no_case("Ms", "Me", "I"), Flow("Me", "Mi", 1)],
            "I Me Mi",
        ),
        ([Infection("S", "I", 1, by="W"), no_case("Ms", "Mi", "I"), Birth("W", "Mi")], "I Mi W"),
        ([no_case("S", "I", "I")], "I"),
    ],
    ids=["rumour", "aware in every state", "silent spreaders", "vector", "snail", "alone"],
)
def test_what_is_no_case_may_still_be_the_disease(flows, ill):
    for listed in flows, flows[::-1]:
        assert Model(*listed).disease.ill == set(ill.split())


@pytest.mark.thorough
def test_cholera_from_one_case_dies_out_as_branching_says():
    runs = run(cholera(days=30, **APART), Counts(), replicates=4000, seed=1, keep=["S"])
    assert_share((runs.S[:, -1] > 9995).sum(), 4000, 0.3366, sigmas=3)


@pytest.mark.slow
def test_the_step_is_fine_for_a_late_case_beside_another_places_epidemic():
    places = read_places(pd.DataFrame({"name": ["busy", "calm"], "population": [1e6, 1e6]}))
    initial = {"S": "population", "I": {"busy": 1000}, "Away": {"calm": 1}}
    back = Pulse("Away", "I", share=1, start=3)
    model = Model(*SIR, Flow("R", "Away", 0))
    setup = Setup(model, {}, initial, days=22, region=Region(places), interventions=[back])
    runs = run(setup, Counts(), replicates=4000, seed=1, keep=["I"])
    # Kendall's birth and death process, after 19 days.
    chance = 0.4 * -np.expm1(-0.3 * 19) / (1 - 0.4 * np.exp(-0.3 * 19))
    assert_share((runs.I.sel(place="calm", day=22) == 0).sum(), 4000, chance, sigmas=3)


@pytest.mark.slow
def test_the_step_is_fine_in_every_trough():
    # Keeling and Rohani's program 6.6. From 400 exact runs, 0.2075 ± 0.0039 of days have no case.
    imports = Flow("S", "I", 2e-5, name="external"), Birth("I", 0.01)
    vital = Birth("S", "5e-4 * N"), *(Death(c, 5e-4) for c in "SIR")
    model = Model(*catalogue.sir.flows, *vital, *imports)
    setup = Setup(model, {"beta": 1, "gamma": 0.1}, {"S": 500, "I": 25, "R": 4475}, days=3650)
    free = (run(setup, Counts(), replicates=100, seed=2, keep=["I"]).I.values == 0).mean(1)
    assert abs(free.mean() - 0.2075) < 3 * np.hypot(0.0039, free.std() / 10)
