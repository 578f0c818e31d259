"""Each model against its published equations, written out by hand."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import brentq

import epimodels
from agents import Agents
from epimodels import Change, Counts, Erlang, Gillespie, InputError, Ode, Setup, Strata, catalogue
from tests.epimodels.engines.ode.test_ode import peak
from tests.support import assert_flows_add_up


def seirs(v, omega):
    new = v.beta * v.S * v.I / (v.S + v.E + v.I + v.R)
    onset, recovery = v.sigma * v.E, v.gamma * v.I
    return omega * v.R - new, new - onset, onset - recovery, recovery - omega * v.R


def sir(v, new, recovery):
    return -new, new - recovery * v.I, recovery * v.I


def sis(v):
    net = v.beta * v.S * v.I / (v.S + v.I) - v.gamma * v.I
    return -net, net


def seir_births(v):
    return (
        v.B - v.beta * v.S * v.I - v.mu * v.S,
        v.beta * v.S * v.I - (v.epsilon + v.mu) * v.E,
        v.epsilon * v.E - (v.gamma + v.mu) * v.I,
        v.gamma * v.I - v.mu * v.R,
    )


def schimit_monteiro(v):
    ds, dr = -v.a * v.S * v.I + v.c * v.I + v.e * v.R, v.b * v.I - v.e * v.R
    return ds, -ds - dr, dr


def pinho(v):
    adults, people, loss = v.Ms + v.Me + v.Mi, v.Hs + v.He + v.Hi + v.Hr, v.mu_m + v.c_m
    bitten, biting = v.b * v.beta_h * v.Hs * v.Mi / people, v.b * v.beta_m * v.Ms * v.Hi / people
    return (
        v.k * v.delta * (1 - v.A / v.C) * adults - (v.gamma_m + v.mu_a + v.c_a) * v.A,
        v.gamma_m * v.A - biting - loss * v.Ms,
        biting - (v.theta_m + loss) * v.Me,
        v.theta_m * v.Me - loss * v.Mi,
        v.mu_h * (people - v.Hs) - bitten,
        bitten - (v.theta_h + v.mu_h) * v.He,
        v.theta_h * v.He - (v.alpha_h + v.mu_h) * v.Hi,
        v.alpha_h * v.Hi - v.mu_h * v.Hr,
    )


def zhao(v):
    people = v.Sh + v.Eh + v.Ah + v.Ih + v.Th + v.Rh + v.Dh
    lh, lv = v.a * v.b * v.Iv / people, v.a * v.c * (v.psi * v.Ah + v.Ih) / people
    return (
        -lh * v.Sh - v.nu * v.Sh,
        lh * v.Sh - v.sigma_h * v.Eh,
        (1 - v.delta) * v.sigma_h * v.Eh - v.gamma_h * v.Ah,
        v.delta * v.sigma_h * v.Eh - v.gamma_h * v.Ih,
        v.gamma_h * v.Ih - v.kappa_h * v.Th,
        v.nu * v.Sh + v.gamma_h * v.Ah + (1 - v.theta) * v.kappa_h * v.Th,
        v.theta * v.kappa_h * v.Th,
        v.mu_v * v.m * people - lv * v.Sv - v.mu_v * v.Sv,
        lv * v.Sv - (v.sigma_v + v.mu_v) * v.Ev,
        v.sigma_v * v.Ev - v.mu_v * v.Iv,
    )


def serotypes(v, vector):
    """Arrays over the serotype; those of second infections are `[first, second]`."""
    stages, other = "EI" if vector else "I", ~np.eye(4, dtype=bool)

    def each(name, suffix=""):
        return np.array([getattr(v, f"{name}_{k}{suffix}") for k in "1234"])

    def second(name):
        return np.array([[getattr(v, f"{name}_{k}_after_{j}", 0) for k in "1234"] for j in "1234"])

    protected, once = each("R", "_protected"), each("R")
    people = v.S + v.R_all + protected.sum() + once.sum()
    people += sum(each(name).sum() + second(name).sum() for name in stages)
    ill = (each("I") + v.infectiousness * second("I").sum(0)) / people
    force = each("a") * each("b") * each("Iv") / people if vector else each("beta") * ill
    force = force + each("imports")
    first, later = force * v.S, v.susceptibility * np.outer(once, force) * other
    change, again = [v.mu * (people - v.S) - first.sum()], later.sum(1)
    for name in stages:
        rate = each({"E": "sigma", "I": "gamma"}[name])
        change += [*(first - (rate + v.mu) * each(name))]
        change += [*(later - (rate + v.mu) * second(name))[other]]
        first, later = rate * each(name), rate * second(name)
    waning = protected / v.protection
    change += [
        *np.transpose([first - waning - v.mu * protected, waning - again - v.mu * once]).flat
    ]
    change += [later.sum() - v.mu * v.R_all]
    if vector:
        bitten, ready = each("a") * each("c") * ill * v.Sv, each("sigma_v") * each("Ev")
        change += [v.mu_v * (v.m * people - v.Sv) - bitten.sum()]
        change += [*(bitten - ready - v.mu_v * each("Ev")), *(ready - v.mu_v * each("Iv"))]
    return change


def cholera(v):
    new = v.beta * v.S * v.W / (v.W + v.K * (v.S + v.I + v.R))
    recovery, waning = v.gamma * v.I, v.omega * v.R
    return waning - new, new - recovery, recovery - waning, v.xi * v.I - v.delta * v.W


EQUATIONS = {
    "sir": lambda v: sir(v, v.beta * v.S * v.I / (v.S + v.I + v.R), v.gamma),
    "sis": sis,
    "seir": lambda v: seirs(v, 0),
    "seirs": lambda v: seirs(v, v.omega),
    "kermack_mckendrick": lambda v: sir(v, v.beta * v.S * v.I, v.gamma),
    "seir_births": seir_births,
    "schimit_monteiro": schimit_monteiro,
    "moreno": lambda v: sir(v, v.alpha * v.k * v.S * v.I / (v.S + v.I + v.R), v.b),
    "pinho_dengue": pinho,
    "pinho_temperature": pinho,
    "zhao_yellow_fever": zhao,
    "dengue_serotypes": lambda v: serotypes(v, vector=False),
    "dengue_serotypes_vector": lambda v: serotypes(v, vector=True),
    "cholera": cholera,
}


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_the_flows_give_the_published_equations(name):
    model, random = catalogue.get(name), np.random.default_rng(1)
    values = {key: random.uniform(0.1, 0.9) for key in model.free_names}
    counts = {key: random.uniform(10, 100) for key in model.compartments}
    system = Setup(model, values, counts, days=1).system
    change = jax.jit(lambda system: system.derivative(0.0, system.initial())[0])(system)
    expected = EQUATIONS[name](SimpleNamespace(**values, **counts))
    np.testing.assert_allclose(np.ravel(change), expected, rtol=1e-12)


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_every_parameter_is_described(name):
    model = catalogue.get(name)
    assert set(model.free_names) <= set(model.parameters)
    for about in model.parameters.values():
        assert about.meaning and about.unit and about.source
        assert isinstance(about.default, str) or about.range[0] <= about.default <= about.range[1]


def test_the_temperature_laws():
    at_25 = {"delta": 6.2640625, "mu_a": 0.05703125, "gamma_m": 0.126617188, "mu_m": 0.032090625}
    rates = jax.jit(catalogue.mosquito_rates)(np.array([25, 11.6, 37.3, -5, 45]))
    assert {name: rates[name][0] for name in at_25} == pytest.approx(at_25, rel=1e-8)
    assert 1 / rates["theta_m"][0] == pytest.approx(11.9645, abs=5e-5)
    assert not rates["delta"][1:].any()
    assert all((rate >= 0).all() for rate in rates.values())


def test_a_mistyped_model_is_offered_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'pinho_dengue'"):
        catalogue.get("pinho_denge")


def people(size, **shares):
    return {name: round(size * share) for name, share in shares.items()}


def outbreak(name, size):
    """Parameters and initial values for a brisk epidemic among `size` people."""
    plain = people(size, S=0.98, I=0.02)
    dengue = people(size, A=0.4, Ms=1.5, Mi=0.05, Hs=0.98, Hi=0.02)
    seeded = people(size, S=0.96, I_1=0.01, I_2=0.01, I_3=0.01, I_4=0.01)
    return {
        "dengue_serotypes": ({"protection": 10, "mu": 0.01}, seeded),
        "dengue_serotypes_vector": ({"protection": 10, "a": 1}, seeded | people(size, Sv=2)),
        "kermack_mckendrick": ({"beta": 0.3 / size}, plain),
        "seir_births": ({"beta": 0.5 / size, "B": 0.01 * size, "mu": 0.01}, plain),
        "schimit_monteiro": ({"a": 2 / size}, plain),
        "pinho_dengue": ({"b": 0.5, "C": 0.5 * size, "mu_h": 1e-3}, dengue),
        "pinho_temperature": ({"b": 0.5, "C": 0.5 * size, "temperature": 28}, dengue),
        "zhao_yellow_fever": (
            {"m": 3, "a": 1, "nu": 0.01},
            people(size, Sh=0.98, Ih=0.02, Sv=2.9, Iv=0.1),
        ),
    }.get(name, ({}, plain))


# Each engine with a population and replicates.
ENGINES = {
    "ode": (Ode(), 10**6, 1),
    "counts": (Counts(), 10**8, 4),
    "agents": (Agents(), 200_000, 16),
    "gillespie": (Gillespie(), 2000, 24),
}
# Compiling every pairing takes many minutes, so the default run has a few on each engine.
QUICK = {
    "ode": ["sir"],
    "counts": ["seirs"],
    "agents": ["seir_births"],
    "gillespie": ["sis", "pinho_dengue"],
}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "engine_name"),
    [
        pytest.param(name, engine, marks=() if name in QUICK[engine] else pytest.mark.slow)
        for name in catalogue.MODELS
        for engine in ENGINES
    ],
)
def test_every_model_on_every_engine_follows_its_equations(name, engine_name):
    model, days = catalogue.get(name), 40
    engine, size, replicates = ENGINES[engine_name]
    parameters, initial = outbreak(name, size)
    setup = Setup(model, parameters, initial, days=days)
    runs = epimodels.run(setup, engine, replicates=replicates, seed=1)
    assert_flows_add_up(runs, atol=0 if engine.is_random else 1e-6 * size)

    values = setup.resolved_parameters
    if "temperature" in values:
        values |= {k: float(v) for k, v in catalogue.mosquito_rates(values["temperature"]).items()}
    values |= {key: values[common] for key, common in values.items() if common in values}

    def slopes(counts, t):
        state = dict(zip(model.compartments, counts, strict=True))
        return EQUATIONS[name](SimpleNamespace(**values, **state))

    start = [initial.get(key, 0) for key in model.compartments]
    exact = odeint(slopes, start, np.arange(days + 1), rtol=1e-10, atol=1e-8).T
    found = runs[list(model.compartments)].to_dataarray().values
    allowed = (0.02 if engine.is_random else 1e-5) * exact.max(1, keepdims=True)
    allowed = allowed + 4.5 * found.std(1) / np.sqrt(max(replicates - 1, 1))
    assert (abs(found.mean(1) - exact) <= allowed).all()


@pytest.mark.parametrize(
    ("vaccination", "day", "height", "dead"),
    [(0, 112.16, 1239.388938, 898.1884149), (0.02, 101.50, 394.958740, 361.3893575)],
)
def test_zhao_reference_values(vaccination, day, height, dead):
    campaign = Change("nu", to=vaccination, start=60)
    initial = {"Sh": 99_990, "Ih": 10, "Sv": 1e6}
    setup = Setup(catalogue.zhao_yellow_fever, {}, initial, days=365, interventions=[campaign])
    result = epimodels.run(setup, Ode())
    top, value = peak(result.Ih)
    assert (round(top, 2), value) == (day, pytest.approx(height, rel=1e-5))
    assert result.Dh[0, -1].item() == pytest.approx(dead, rel=1e-5)
    assert epimodels.r0(setup) == pytest.approx(2.503331114, rel=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("r0", [0.7, 1.3, 4])
@pytest.mark.parametrize("model", [catalogue.sir, catalogue.seir.with_durations(I=Erlang(3))])
def test_the_final_size_relation_holds_whatever_the_stages(model, r0):
    start = model.compartments[1]
    setup = Setup(model, {"beta": r0 * 0.1}, {"S": 0.999, start: 0.001}, days=2000)
    left = epimodels.run(setup, Ode()).S[0, -1].item()
    assert np.log(0.999 / left) == pytest.approx(r0 * (1 - left), rel=1e-5)
    assert epimodels.r0(setup) == pytest.approx(r0)


def test_morenos_threshold_and_final_size():
    degrees = np.repeat([2, 5, 12, 40], [600, 280, 100, 20])
    b, strata = 0.1, Strata.by_degree(degrees)
    threshold = b * degrees.mean() / (degrees**2).mean()
    ever = {}
    for times in 0.9, 1.1, 3:
        values = {"alpha": times * threshold, "b": b}
        setup = Setup(catalogue.moreno, values, {"S": 1, "I": 1e-8}, days=6000, strata=strata)
        assert epimodels.r0(setup) == pytest.approx(times)
        ever[times] = epimodels.run(setup, Ode()).R[0, -1].sum().item()
    assert ever[0.9] < 1e-6
    for times in 1.1, 3:
        # A node of degree k escapes with chance exp(-alpha k phi), where phi sums all exposure.
        def ill(phi, alpha=times * threshold):
            return -np.expm1(-alpha * degrees * phi)

        phi = brentq(lambda x: np.average(ill(x), weights=degrees) / b - x, 1e-6, 1e3)
        assert ever[times] == pytest.approx(ill(phi).mean(), rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("dengue_serotypes", {"beta_3": 0.6, "susceptibility": 3}, 0.6 / (1 / 6 + 4e-5)),
        ("dengue_serotypes_vector", {"mu": 0, "b_2": 0.8}, np.sqrt(0.5**2 * 0.8 * 0.5 * 2 * 6 * 5)),
    ],
)
def test_dengues_r0_is_that_of_the_best_serotype(name, values, expected):
    initial = outbreak(name, 1000)[1] | {"R_1": 5000}
    setup = Setup(catalogue.get(name), values, initial, days=1)
    assert epimodels.r0(setup) == pytest.approx(expected)


def test_a_temperature_outside_the_laws_range_is_warned_of():
    setup = Setup(catalogue.pinho_temperature, {"temperature": 35}, {"Hs": 10, "Ms": 3}, days=40)
    with pytest.warns(epimodels.ModelWarning, match="temperature"):
        setup.system  # noqa: B018


def test_shares_of_a_population_are_refused_where_people_are_whole():
    setup = Setup(catalogue.sir, {}, {"S": 0.95, "I": 0.05}, days=9)
    for engine, _, _ in ENGINES.values():
        if engine.is_random:
            with pytest.raises(InputError, match="whole"):
                epimodels.run(setup, engine)


@pytest.mark.parametrize(
    ("engine", "name"), [(Gillespie(), "gillespie takes up to"), (Agents(), "agents; there must")]
)
def test_a_pairing_that_cannot_work_is_refused_by_name(engine, name):
    with pytest.raises(InputError, match=name):
        epimodels.run(Setup(catalogue.sir, {}, {"S": 1e12, "I": 1}, days=9), engine)
