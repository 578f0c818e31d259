import numpy as np
import pytest
from scipy import stats

from agents import Agents
from epimodels import (
    Counts,
    Death,
    Erlang,
    Fixed,
    Flow,
    Gamma,
    InputError,
    Lognormal,
    Model,
    Ode,
    Setup,
    Tabulated,
    Uniform,
    catalogue,
    run,
)
from tests.support import assert_flows_add_up, assert_share, worst_gap

COURSE = Model(Flow("I", "R", 0.15), Flow("I", "D", 0.05), Death("I", 0.02))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("stay", "stages", "mean"), [(Erlang(3), 3, 5), (Uniform(2, 10), 7, 6), (Fixed(4), 20, 4)]
)
def test_the_ode_has_the_nearest_erlang_and_deaths_compete(stay, stages, mean):
    result = run(Setup(COURSE.with_durations(I=stay), {}, {"I": 1}, days=12), Ode())
    days = np.arange(13)
    exact = stats.gamma.sf(days, stages, scale=mean / stages) * np.exp(-0.02 * days)
    np.testing.assert_allclose(result.I[0], exact, atol=1e-7)
    np.testing.assert_allclose(result.R, 3 * result.D, atol=1e-9)


def test_agents_count_down_each_kind_of_stay():
    chain = Model(Flow("A", "B", 1), Flow("B", "C", 1), Flow("U", "C", 1), *COURSE.flows)
    stays = {"A": Fixed("wait"), "B": Tabulated({1: 1, 4: 3}), "U": Uniform(2, 10), "I": Fixed()}
    initial = dict.fromkeys("AUI", 50_000)
    setup = Setup(chain.with_durations(**stays), {"wait": 3}, initial, days=12)
    result = run(setup, Agents(dt=0.25), seed=1).isel(replicate=0)
    assert result.A.values.tolist() == [50_000] * 3 + [0] * 10
    assert result.B_to_C[[4, 7]].sum() == 50_000
    assert_share(result.B_to_C[4], 50_000, 0.25)
    for day in 3, 6, 9:
        assert_share(result.U[day], 50_000, (10 - day) / 8)
    assert result.I_to_R[5] == result.R[-1]
    assert_share(result.D[-1], 50_000, 0.25 * np.exp(-0.1))


@pytest.mark.parametrize("engine", [Counts(), Agents()])
@pytest.mark.slow
def test_random_engines_follow_an_erlang_ode(engine):
    model = catalogue.seir.with_durations(E=Erlang(2), I=Erlang(3))
    setup = Setup(model, {}, {"S": 198_000, "I": 2000}, days=90)
    runs = run(setup, engine, replicates=4, seed=1)
    assert worst_gap(runs, run(setup, Ode())) < 0.02
    assert_flows_add_up(runs)


@pytest.mark.thorough
def test_a_fixed_stay_follows_the_delay_equation():
    setup = Setup(
        catalogue.sir.with_durations(I=Fixed(5)), {"beta": 0.5}, {"S": 495_000, "I": 5000}, days=40
    )
    ill = run(setup, Agents(), replicates=4, seed=1).I.mean("replicate").values
    steps, susceptible = 2000, [495_000.0]
    for n in range(40 * steps):
        then = susceptible[n - 5 * steps] if n >= 5 * steps else 500_000
        susceptible.append(susceptible[-1] * (1 - 0.5 * (then - susceptible[-1]) / 500_000 / steps))
    daily = np.array(susceptible[::steps])
    exact = np.r_[[500_000] * 5, daily[:-5]] - daily
    assert abs(ill - exact).max() < 0.02 * exact.max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: catalogue.sir.with_durations(J=Fixed(1)), "unknown compartment 'J'"),
        (lambda: catalogue.sir.with_durations(R=Fixed(1)), "no plain flow leaves R"),
        (lambda: catalogue.sir.with_durations(I=5), "as in Fixed"),
        (lambda: Uniform(5, 2), "low under high"),
        (lambda: Fixed(-1), "above 0"),
        (lambda: Tabulated({2: -1}), "weight must be"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("stay", "law"),
    [
        (Gamma(5, 3), stats.gamma(25 / 9, scale=9 / 5)),
        (Lognormal(5, 3), stats.lognorm(np.sqrt(np.log(1.36)), scale=5 / np.sqrt(1.36))),
    ],
    ids=["gamma", "lognormal"],
)
def test_skewed_stays_are_exact_for_agents_and_three_stages_for_the_ode(stay, law):
    setup = Setup(Model(Flow("I", "R", 1)).with_durations(I=stay), {}, {"I": 100_000}, days=15)
    agents, ode = (run(setup, engine).I[0].values for engine in (Agents(), Ode()))
    for day in 2, 5, 9, 15:
        assert_share(agents[day], 100_000, law.sf(day))
    np.testing.assert_allclose(ode / 1e5, stats.gamma.sf(range(16), 3, scale=5 / 3), atol=1e-7)
