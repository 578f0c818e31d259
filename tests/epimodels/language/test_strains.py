"""Models with strains, against equations written out by hand."""

import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint

import epimodels
from epimodels import (
    Birth,
    Death,
    Erlang,
    Fixed,
    Flow,
    Infection,
    InputError,
    Model,
    Quarantine,
    Setup,
    catalogue,
    with_strains,
)

MANUAL = Path(__file__).parents[3] / "docs" / "examples" / "textbook.md"
SIR = Model(*catalogue.sir.flows, Birth("S", "mu * N"), *(Death(c, "mu") for c in "SIR"))


def slopes(model, values, counts):
    """Each compartment's change in a day, by plain Python from the flows' text."""
    scope = {**counts, "N": sum(counts[name] for name in model.hosts), **values}
    for name, about in model.parameters.items():
        if name not in scope and isinstance(about.default, str):
            scope[name] = eval(about.default, {}, scope)
    change = dict.fromkeys(model.compartments, 0.0)
    for flow in model.flows:
        people = eval(str(flow.rate), {}, scope) * counts.get(flow.source, 1)
        if isinstance(flow, Infection):
            people *= sum(eval(str(weight), {}, scope) * counts[who] for who, weight in flow.by)
            people /= eval(str(flow.over), {}, scope)
        for end, sign in (flow.source, -1), (flow.target, 1):
            if end:
                change[end] += sign * people
    return change


def some_counts(model, seed=0):
    sizes = np.random.default_rng(seed).uniform(10, 100, len(model.compartments))
    return dict(zip(model.compartments, sizes, strict=True))


def partial_immunity(y, t):
    s, i1, i2, i12, i21, r1, r2, _ = y  # i12 have strain 1 after strain 2
    gamma, mu = 1 / 7, 1 / (70 * 365)
    f1, f2 = 260 / 365 * (i1 + 0.4 * i12), 520 / 365 * (i2 + 0.5 * i21)
    change = (
        mu - (f1 + f2) * s,
        f1 * s - gamma * i1,
        f2 * s - gamma * i2,
        0.5 * f1 * r2 - gamma * i12,
        0.4 * f2 * r1 - gamma * i21,
        gamma * i1 - 0.4 * f2 * r1,
        gamma * i2 - 0.5 * f1 * r2,
        gamma * (i12 + i21),
    )
    return np.array(change) - mu * y


def two_serotypes(y, t):
    s, i1, i2, i12, i21, r1, r2, _, c1, c2 = y
    gamma, mu, n = 1 / 7, 1 / (65 * 365), y.sum()
    beta = 2 / 7 * (1 + 0.1 * np.cos(2 * np.pi * (t - 45) / 365.25))
    f1, f2 = beta * (i1 + 1.5 * i12) / n + 1e-8, beta * (i2 + 1.5 * i21) / n + 1e-8
    change = (
        mu * n - (f1 + f2) * s,
        f1 * s - gamma * i1,
        f2 * s - gamma * i2,
        f1 * r2 - gamma * i12,
        f2 * r1 - gamma * i21,
        c1 / 180 - f2 * r1,
        c2 / 180 - f1 * r2,
        gamma * (i12 + i21),
        gamma * i1 - c1 / 180,
        gamma * i2 - c2 / 180,
    )
    return np.array(change) - mu * y


def assert_follows(example, equations):
    names = ["S", "I_1", "I_2", "I_1_after_2", "I_2_after_1", "R_1", "R_2", "R_all"]
    names += [name for name in ("R_1_protected", "R_2_protected") if name in example["result"]]
    assert sorted(names) == sorted(example["model"].compartments)
    start, days = [example["initial"].get(name, 0) for name in names], np.arange(100 * 365 + 1)
    exact = odeint(equations, start, days, rtol=1e-12, atol=1e-30, h0=1e-6, mxstep=9999).T
    found = example["result"][names].to_dataarray().values[:, 0]
    assert (abs(found - exact) <= 1e-5 * exact.max(1, keepdims=True)).all()


@pytest.mark.thorough
def test_the_manuals_examples_match_scipy():
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    first, second = (block for block in blocks if "with_strains(" in block)
    exec(first, example := {})
    assert_follows(example, partial_immunity)
    exec(second, example)
    result = example["result"]
    assert_follows(example, two_serotypes)
    each = result.infection_1 + result.infection_1_after_2
    np.testing.assert_allclose(result.infection_1_total, each)
    np.testing.assert_allclose(result.infection, each + result.infection_2_total)


@given(st.integers(2, 4), st.integers(1, 4), st.booleans(), st.integers(0, 99))
@settings(max_examples=15)
def test_each_history_has_its_own_equation(count, most, protects, seed):
    most, strains = min(most, count), "1234"[:count]
    later = {"susceptibility": {1: 0.5, 2: "x"}, "infectiousness": "y"} if most > 1 else {}
    days = 30 if protects and most > 1 else None
    model = with_strains(SIR, count, most_infections=most, cross_protection=days, **later)
    v = some_counts(model, seed)
    beta, prone = {k: 0.9 if k == "2" else 0.3 for k in strains}, {"1": 0.5, "2": 2}
    pasts = [past for n in range(most) for past in itertools.combinations(strains, n)]

    def ill(k, past):
        return "_".join(["I", k, *(["after", *past] if past else [])])

    def well(past, suffix=""):
        return "R_all" if len(past) == most else "_".join(["R", *past]) + suffix if past else "S"

    total = sum(v.values())
    expected = {name: 0.01 * (total * (name == "S") - size) for name, size in v.items()}

    def move(source, target, rate):
        expected[source] -= rate * v[source]
        expected[target] += rate * v[source]

    for past in pasts:
        if past and days:
            move(well(past, "_protected"), well(past), 1 / days)
        for k in sorted({*strains} - {*past}):
            cases = sum(v[ill(k, p)] * (1.5 if p else 1) for p in pasts if k not in p)
            factor = prone.get(k, 1) if past else 1
            move(well(past), ill(k, past), factor * beta[k] * cases / total)
            move(ill(k, past), well(sorted([*past, k]), "_protected" if days else ""), 0.2)
    values = {"beta": 0.3, "beta_2": 0.9, "gamma": 0.2, "mu": 0.01, "x": 2, "y": 1.5}
    assert slopes(model, values, v) == pytest.approx(expected)


@pytest.mark.parametrize("name", [n for n, m in catalogue.MODELS.items() if not m.strains])
def test_a_strain_alone_follows_the_model_that_it_came_from(name):
    one, two = catalogue.get(name), with_strains(catalogue.get(name), 2)
    values = dict.fromkeys([*one.free_names, *one.parameters], 0.3) | {"total": lambda x: x}
    counts = some_counts(one)
    own = {old: f"{old}_1" if f"{old}_1" in two.compartments else old for old in counts}
    start = dict.fromkeys(two.compartments, 0) | {own[old]: size for old, size in counts.items()}
    for group in one.populations:
        values[group.name] = sum(counts[each] for each in one.living(group))
    change = slopes(two, values, start)
    summed = {old: sum(change[new] for new in two.copies(old)) for old in counts}
    assert summed == pytest.approx(slopes(one, values, counts))
    assert len(two.disease.strains) == 2


def test_each_strain_sheds_into_its_own_water_and_all_saturate_it():
    model = with_strains(catalogue.cholera, ["a", "b"], infectiousness=3)
    values = dict.fromkeys(catalogue.cholera.parameters, 0.5) | {"xi_b": 7, "total": lambda x: x}
    v = some_counts(model)
    change, people = slopes(model, values, v), sum(v.values()) - v["W_a"] - v["W_b"]
    assert model.reservoirs == ("W_a", "W_b")
    assert change["W_b"] == pytest.approx(7 * (v["I_b"] + 3 * v["I_b_after_a"]) - 0.5 * v["W_b"])
    hazard = 0.5 * v["W_a"] / (v["W_a"] + v["W_b"] + 0.5 * people)
    assert change["I_a"] == pytest.approx(hazard * v["S"] - 0.5 * v["I_a"])


def test_later_infections_may_be_more_severe():
    fatal = Flow("I", "D", "0.1 + 0.2 * past_infections")
    model = with_strains(Model(*catalogue.sir.flows, fatal, dead="D"), 2)
    v = some_counts(model)
    expected = 0.1 * (v["I_1"] + v["I_2"]) + 0.3 * (v["I_1_after_2"] + v["I_2_after_1"])
    assert slopes(model, {"beta": 1, "gamma": 1}, v)["D"] == pytest.approx(expected)


def test_copies_keep_strata_noise_and_durations():
    one = Model(
        Infection("S", "I", "beta", by="I", noise="sigma"),
        Flow("I", "R", "gamma", to_stratum="second"),
        *(Flow(c, c, "calm", to_stratum={"high": "low"}) for c in "SIR"),
    ).with_durations(I=Erlang(2, mean="ill"))
    model = with_strains(one, 2, cross_protection=Fixed(90))
    flows, stays = {flow.name: flow for flow in model.flows}, dict(model.durations)
    assert str(flows["S_to_I_2_after_1"].noise) == "sigma_2"
    assert flows["I_to_R_1"].to_stratum == ((None, "second"),)
    moves = [flow for flow in model.flows if flow.to_stratum == (("high", "low"),)]
    assert all(flow.keeps_compartment for flow in moves)
    assert sorted(flow.source for flow in moves) == sorted(model.compartments)
    assert stays["I_2_after_1"] == Erlang(2, mean="ill_2")
    assert stays["R_1_protected"] == Fixed(90)
    assert stays.keys() == {*model.copies("I"), "R_1_protected", "R_2_protected"}
    assert len(model.with_durations(I=None).durations) == 2


def test_r0_is_the_best_strains_among_the_naive_whatever_the_enhancement():
    model = with_strains(SIR, 2, susceptibility=3, infectiousness=2)
    values = {"beta": 0.3, "beta_2": 0.5, "gamma": 0.2, "mu": 0.01}
    setup = Setup(model, values, {"S": 100, "I_1": 1, "R_1": 900}, days=1)
    assert epimodels.r0(setup) == pytest.approx(0.5 / 0.21)


@pytest.mark.thorough
def test_strains_that_ignore_each_other_each_settle_as_if_alone():
    values = {"beta": 3, "beta_2": 5, "gamma": 1, "mu": 1e-5}
    setup = Setup(with_strains(SIR, 2), values, {"S": 998, "I_1": 1, "I_2": 1}, days=1)
    state = epimodels.endemic(setup).state
    # Only the short spells of illness, a share of mu / gamma, keep one strain from the other.
    assert (state.S + state.R_2).item() == pytest.approx(1000 / 3, rel=1e-4)
    assert (state.S + state.R_1).item() == pytest.approx(1000 / 5, rel=1e-4)


def test_a_quarantine_holds_every_copy():
    model = with_strains(catalogue.sir, 2)
    v, plan = some_counts(model), [Quarantine("I", share=1)]
    system = Setup(model, {}, v, days=1, interventions=plan).system
    change = jax.jit(lambda system: system.derivative(0.5, system.initial())[0])(system)
    assert change[system.model.index("S")].item() == 0


def extended(*flows, **options):
    return Model(*catalogue.sir.flows, *flows, **options)


@pytest.mark.parametrize(
    ("model", "strains", "options", "message"),
    [
        (SIR, 1, {}, "strains"),
        (SIR, ["a", "a"], {}, "two or more different names"),
        (SIR, ["DENV-1", "DENV-2"], {}, "only letters and digits"),
        (SIR, 9, {}, "over 500 compartments. Set most_infections to 3"),
        (SIR, 2, {"most_infections": 3}, "most_infections"),
        (SIR, 2, {"susceptibility": {3: 1}}, "unknown strain"),
        (SIR, 2, {"infectiousness": -1}, "0 or more"),
        (SIR, 2, {"cross_protection": 0}, "days above 0"),
        (SIR, 2, {"cross_protection": Erlang(2)}, "needs a number of days"),
        (catalogue.sis, 2, {"susceptibility": 2}, "add a recovered compartment"),
        (catalogue.seirs, 2, {"cross_protection": Fixed(9)}, "would wait for the end"),
        (catalogue.seirs.with_durations(R=Fixed(9)), 2, {"cross_protection": 9}, "cut short"),
        (catalogue.dengue_serotypes, 2, {}, "has strains already"),
        (Model(Flow("A", "B", 1)), 2, {}, "has no infection"),
        (extended(Infection("R", "I", 1, by="I")), 2, {}, "those who have had the infection"),
        (extended(Flow("S", "I_1", 1)), 2, {}, "'I_1' would name two things"),
        (extended(Birth("I", "0.1 * (S + I)")), 2, {}, "names S, who carry none"),
    ],
)
def test_what_cannot_be_expanded_is_refused(model, strains, options, message):
    with pytest.raises(InputError, match=message):
        with_strains(model, strains, **options)


def test_a_change_that_misses_a_strain_draws_a_warning():
    def check(beta_2):
        values, closing = {"beta_2": beta_2}, epimodels.Change("beta", to=0, start=1)
        model = with_strains(catalogue.sir, 2)
        return Setup(model, values, {"S": 100, "I_2": 1}, days=5, interventions=closing).system

    check("2 * beta")
    with pytest.warns(epimodels.ModelWarning, match="beta_2 has a value of its own"):
        check(0.3)
