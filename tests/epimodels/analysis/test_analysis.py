"""R0, Rt, growth, equilibria and elasticities, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import epimodels
from epimodels import (
    Birth,
    Change,
    Death,
    Erlang,
    Flow,
    Infection,
    Model,
    Ode,
    Quarantine,
    Setup,
    Strata,
    UndefinedError,
    Vaccination,
    catalogue,
)
from epimodels.analysis import disease_free, elasticities, endemic, growth_rate, r0, rt

TOWN = {"S": 990, "I": 10}
PINHO = {"A": 30, "Ms": 300, "Mi": 0.9, "Hs": 1000}
ZHAO = {"Sh": 99_990, "Ih": 10, "Sv": 1e6}


def setup_of(model, parameters=(), initial=TOWN, days=200, **more):
    return Setup(model, dict(parameters), initial, days=days, **more)


def pinho_closed_form(**changes):
    defaults = {name: about.default for name, about in catalogue.pinho_dengue.parameters.items()}
    p = defaults | changes
    loss = p["mu_m"] + p["c_m"]
    q = p["k"] * p["delta"] * p["gamma_m"] / (loss * (p["gamma_m"] + p["mu_a"] + p["c_a"]))
    adults = max(0, p["gamma_m"] * p["C"] * (1 - 1 / q) / loss)
    gain = p["b"] ** 2 * p["beta_m"] * p["beta_h"] * p["theta_m"] * p["theta_h"] * adults / 1000
    exits = loss * (p["theta_m"] + loss) * (p["theta_h"] + p["mu_h"]) * (p["alpha_h"] + p["mu_h"])
    return adults, np.sqrt(gain / exits)


@pytest.mark.parametrize(
    ("name", "initial", "expected"),
    [
        ("sir", TOWN | {"R": 5000}, 3),
        ("sis", TOWN, 3),
        ("seirs", TOWN, 3),
        ("kermack_mckendrick", {"S": 1000, "I": 200, "R": 800}, 3e-4 * 2000 / 0.1),
        ("seir_births", {"S": 5, "I": 1}, 3e-4 * 1000 * 0.2 / (0.20004 * 0.10004)),
        ("schimit_monteiro", TOWN, 2e-3 * 1000 / 0.9),
        ("zhao_yellow_fever", ZHAO, 2.503331114),
    ],
)
def test_r0_of_the_catalogue(name, initial, expected):
    assert r0(setup_of(catalogue.get(name), {}, initial)) == pytest.approx(expected, rel=1e-8)


@given(st.floats(0.01, 8), st.floats(0, 0.5), st.floats(10, 1e6), st.floats(1e-3, 1e6))
def test_mosquitoes_settle_from_any_start(eggs, control, capacity, start):
    changes = {"delta": eggs, "c_m": control, "C": capacity}
    setup = setup_of(catalogue.pinho_dengue, changes, PINHO | {"A": 0, "Ms": start})
    adults, expected = pinho_closed_form(**changes)
    assert disease_free(setup).Ms.item() == pytest.approx(adults, rel=1e-6, abs=1e-3)
    assert r0(setup) == pytest.approx(expected, rel=1e-6, abs=1e-3)


CHOLERA = Model(
    Infection("S", "I", 1e-4, by="W", over=1),
    Flow("I", "R", 0.2),
    Birth("W", "3 * I"),
    Death("W", 0.5),
    populations={"people": ["S", "I", "R"], "water": ["W"]},
    hosts="people",
)
TUBERCULOSIS = Model(
    Infection("S", "L", 2, by="I"),
    Infection("L", "I", 0.7, by="I"),
    Flow("L", "I", 0.01, name="reactivation"),
    Flow("L", "S", 0.04),
    Flow("I", "S", 0.1),
)
TWO_GROUPS = Model(
    *(Infection(f"S{g}", f"I{g}", rate, by=["I1", "I2"]) for g, rate in ((1, 0.1), (2, 0.5))),
    *(Flow(f"I{g}", f"S{g}", 0.1) for g in (1, 2)),
)
LEAKY_VACCINE = Model(
    Infection("S", "I", 0.4, by="I"),
    Infection("V", "I", 0.1, by="I"),
    Flow("S", "V", 0.03),
    Flow("V", "S", 0.01),
    Flow("I", "R", 0.1),
    Flow("R", "S", 0.01),
)
BORN_ILL = Model(
    Infection("S", "I", 0.3, by="I"),
    Birth("S", "0.1 * (S + 0.6 * I)"),
    Birth("I", "0.1 * 0.4 * I"),
    *(Flow(name, "D", 0.1) for name in "SI"),
    dead="D",
)


@pytest.mark.parametrize(
    ("model", "initial", "expected"),
    [
        (CHOLERA, TOWN | {"W": 50}, 1e-4 * 1000 * 3 / (0.2 * 0.5)),
        (TUBERCULOSIS, TOWN | {"L": 400}, 2 * 0.2 / 0.1),
        (TWO_GROUPS, {"S1": 500, "I2": 300, "S2": 200}, 0.5 * 1 + 0.5 * 5),
        (LEAKY_VACCINE, TOWN, 0.25 * 4 + 0.75 * 1),
        (BORN_ILL, TOWN, (0.3 + 0.04) / 0.1),
    ],
    ids=["reservoir", "reinfection", "groups", "vaccine", "vertical"],
)
def test_r0_beyond_the_catalogue(model, initial, expected):
    assert r0(setup_of(model, {}, initial)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ([Flow("S", "I", 0.01, name="imports")], "without contact"),
        ([Birth("S", "0.01 * N")], "does not settle"),
        ([Birth("S", 3)], "does not settle"),
        ([Death("S", 1e-4)], "nobody stays susceptible"),
    ],
)
def test_r0_says_why_it_has_no_meaning(flows, reason):
    with pytest.raises(UndefinedError, match=reason):
        r0(setup_of(Model(*catalogue.sir.flows, *flows), {"beta": 0.3, "gamma": 0.1}))


def test_the_growth_rate_of_seir():
    beta, sigma, gamma = 0.3, 0.2, 0.1
    expected = (np.sqrt((sigma - gamma) ** 2 + 4 * sigma * beta) - sigma - gamma) / 2
    assert growth_rate(setup_of(catalogue.seirs)) == pytest.approx(expected)


def test_rt_follows_the_susceptible_the_season_and_caution():
    beta = "0.3 * (1 + 0.5 * sin(t / 9)) / (1 + I / 100)"
    setup = setup_of(catalogue.sir, {"beta": beta})
    run = epimodels.run(setup, Ode())
    expected = 3 * (1 + 0.5 * np.sin(run.day / 9)) / (1 + run.I / 100) * run.S / 1000
    np.testing.assert_allclose(rt(setup, run), expected.transpose("replicate", "day"), rtol=1e-6)
    with pytest.raises(epimodels.InputError, match="lacks R"):
        rt(setup, run[["S", "I"]])


def test_the_endemic_state_of_seir_with_births():
    setup = setup_of(catalogue.seir_births)
    beta, epsilon, gamma, mu = 3e-4, 0.2, 0.1, 4e-5
    s = (epsilon + mu) * (gamma + mu) / (beta * epsilon)
    i = (0.04 / s - mu) / beta
    jacobian = [
        [-beta * i - mu, 0, -beta * s, 0],
        [beta * i, -epsilon - mu, beta * s, 0],
        [0, epsilon, -gamma - mu, 0],
        [0, 0, gamma, -mu],
    ]
    found = endemic(setup)
    assert (found.state.S.item(), found.state.I.item()) == pytest.approx((s, i), rel=1e-6)
    expected = np.sort_complex(np.linalg.eigvals(jacobian))
    np.testing.assert_allclose(np.sort_complex(found.eigenvalues), expected, rtol=1e-5)
    assert found.stable


def test_an_unstable_endemic_state_is_found():
    # Immunity that lasts a nearly fixed time keeps the epidemic cycling for ever.
    stages = [f"R{n}" for n in range(8)]
    model = Model(
        Infection("S", "I", 2, by="I"),
        Flow("I", "R0", 1),
        *(Flow(a, b, 0.4) for a, b in zip(stages, [*stages[1:], "S"], strict=True)),
    )
    found = endemic(setup_of(model))
    assert found.state.I.item() == pytest.approx(1000 * 0.5 / 21, rel=1e-6)
    assert not found.stable


@pytest.mark.parametrize(("model", "beta"), [(catalogue.sir, 0.3), (catalogue.sis, 0.09)])
def test_there_may_be_no_endemic_state(model, beta):
    with pytest.raises(UndefinedError, match="dies out"):
        endemic(setup_of(model, {"beta": beta}))


def test_elasticities_of_r0_follow_the_mosquitoes_equilibrium():
    setup = setup_of(
        catalogue.pinho_dengue, {"C": "0.5 * people", "people": 1000}, PINHO | {"Hs": "people"}
    )
    found = elasticities(setup, of="r0")["r0"]
    for name, about in catalogue.pinho_dengue.parameters.items():
        up, down = (pinho_closed_form(**{name: about.default * f})[1] for f in (1.0001, 0.9999))
        assert found[name] == pytest.approx(np.log(up / down) / 2e-4, abs=1e-6), name
    assert found["people"] == pytest.approx(0, abs=1e-6)


@pytest.mark.thorough
def test_elasticities_of_the_peak_and_the_final_size():
    def outcomes(r):
        peak = 1 - (1 + np.log(0.99 * r)) / r
        return np.log([r, peak, 0.99 + lambertw(-0.99 * r * np.exp(-r)).real / r])

    # Slow rates, so that the highest day lies close to the peak between days.
    setup = setup_of(catalogue.sir, {"beta": 0.03, "gamma": 0.01}, days=3000)
    expected = (outcomes(3 * 1.0001) - outcomes(3 * 0.9999)) / 2e-4
    found = elasticities(setup)
    np.testing.assert_allclose(found.loc["beta"], expected, atol=0.015)
    np.testing.assert_allclose(-found.loc["gamma"], expected, atol=0.015)
    assert found.at["beta", "final_size"] == pytest.approx(expected[2], rel=1e-5)


@pytest.mark.thorough
def test_strata_stages_and_a_contact_matrix():
    contacts, sizes = np.array([[9.0, 3], [1, 4]]), np.array([1, 3])
    strata = Strata(["young", "old"], sizes=sizes, contacts=contacts)
    model = catalogue.seir.with_durations(E=Erlang(2), I=Erlang(3))
    values = {"beta": 0.03, "gamma": {"young": 0.2, "old": 0.1}}
    setup = setup_of(model, values, strata=strata, days=60)

    def radius(susceptible):
        generation = 0.03 * susceptible[:, None] * contacts / (250 * sizes * [0.2, 0.1])
        return np.linalg.eigvals(generation).max()

    assert disease_free(setup).S.values == pytest.approx([250, 750])
    assert r0(setup) == pytest.approx(radius(250 * sizes))
    run = epimodels.run(setup, Ode())
    assert rt(setup, run)[0, -1].item() == pytest.approx(radius(run.S[0, -1].values))


def test_the_growth_rate_with_stages_solves_lotkas_equation():
    growth = growth_rate(setup_of(catalogue.sir.with_durations(I=Erlang(4))))
    assert growth == pytest.approx(0.3 * (1 - (1 + growth / 0.4) ** -4))
    assert growth > 0.1


def test_strata_that_are_alike_leave_a_vectors_r0():
    setup = setup_of(catalogue.pinho_dengue, {}, PINHO, strata=Strata(["a", "b"], sizes=[1, 4]))
    assert r0(setup) == pytest.approx(1.2273795838, rel=1e-8)


@pytest.mark.thorough
def test_interventions_change_rt_and_leave_r0():
    measures = [
        Change("beta", factor=0.5, when="infection > 15", lasts=10),
        Quarantine("I", share=0.2),
        Vaccination(rate=0.002, efficacy=0.8),
    ]
    setup = setup_of(catalogue.sir, days=25, interventions=measures)
    run = epimodels.run(setup, Ode())
    began = int((run.infection[0] > 15).argmax("day"))
    closed = ((run.day >= began) & (run.day < began + 10)).values
    expected = 3 * 0.8 * run.S[0] / 1000 * np.where(closed, 0.5, 1)
    assert 0 < began < 25
    np.testing.assert_allclose(rt(setup, run)[0, : began + 10], expected[: began + 10], rtol=1e-6)
    assert r0(setup) == pytest.approx(3)
    assert elasticities(setup, of="r0")["r0"].to_dict() == pytest.approx({"beta": 1, "gamma": -1})


def test_first_cases_in_a_compartment_of_their_own_count_as_susceptible():
    spread = Infection("S", "I", 0.001, by=["F", "I"], over=1)
    model = Model(spread, Flow("F", "I", 1), Flow("I", "R", 0.5))
    assert r0(Setup(model, {}, {"S": 900, "F": 100}, days=1)) == pytest.approx(2)
