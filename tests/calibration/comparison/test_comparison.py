"""The equivalence test, on runs that NumPy makes and an ODE that SciPy solves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from calibration import compare
from calibration.comparison import assert_agrees, read_runs
from calibration.comparison.contest import crps
from calibration.comparison.diagnosis import run_budget
from calibration.comparison.equivalence import bands
from epimodels import InputError, ModelWarning

DAYS = np.arange(61)


def result(susceptible, ill, days=DAYS, places=None, **attrs):
    dims = ["replicate", "day", *["place"] * bool(places)]
    new = -np.diff(susceptible, axis=1, prepend=susceptible[:, :1])
    flow = {"kind": "flow", "host": 1, "infection": 1, "source": "S", "target": "I"}
    variables = {
        "S": (dims, susceptible, {"kind": "compartment", "host": 1}),
        "I": (dims, ill, {"kind": "compartment", "host": 1, "infectious": 1}),
        "infection": (dims, new, flow),
    }
    return xr.Dataset(variables, {"day": days} | ({"place": places} if places else {}), attrs)


def ode(people=20_000, seeds=400, beta=0.4):
    def slope(y, t):
        new = beta * y[0] * y[1] / people
        return -new, new - 0.2 * y[1]

    curves = integrate.odeint(slope, [people - seeds, seeds], DAYS, rtol=1e-10)
    return result(*curves.T[:, None], engine="ode")


def runs(count, people=20_000, seeds=400, beta=0.4, seed=0, steps=40):
    rng, state = np.random.default_rng(seed), np.tile([[people - seeds], [seeds]], count)
    daily = [state]
    for step in range(1, steps * DAYS[-1] + 1):
        new = rng.binomial(state[0], beta * state[1] / people / steps)
        state = state + np.array([-new, new - rng.binomial(state[1], 0.2 / steps)])
        daily += [state] * (step % steps == 0)
    return result(*np.transpose(daily, (1, 2, 0)), engine="agents", seed=seed)


def in_places(**towns):
    arrays = (np.stack([town[name] for town in towns.values()], -1) for name in "SI")
    return result(*arrays, places=list(towns), **next(iter(towns.values())).attrs)


@pytest.fixture(scope="module")
def many():
    return runs(2000)


def first(result, count):
    return result.isel(replicate=slice(count))


def test_the_band_holds_for_whole_curves_and_is_tighter_than_bonferronis():
    rng, days = np.random.default_rng(1), np.linspace(0, 1, 120)
    waves = np.cos(np.pi * np.arange(8)[:, None] * days)
    missed, trials = 0, 1500
    for _ in range(trials):
        noise = (rng.normal(size=(10, 3, 8)) @ waves).swapaxes(1, 2)
        gap = bands.Gap.between(noise, 0 * noise[:1])
        critical = bands.critical_value([gap], 10, 0.05)
        missed += (np.abs(gap.size) > critical * gap.error).any()
    assert 0.025 < missed / trials < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)
    assert critical < 0.9 * stats.t.isf(0.025 / 360, 9)


def test_one_number_gets_students_interval():
    sample = np.random.default_rng(2).normal(size=12)
    gap = bands.Gap.between(sample[:, None, None], np.zeros((1, 1, 1)))
    reach = bands.critical_value([gap], 12, 0.05) * gap.error.item()
    expected = stats.ttest_1samp(sample, 0).confidence_interval()
    assert (sample.mean() - reach, sample.mean() + reach) == pytest.approx(expected)
    other = 3 * sample[:5] ** 2
    welch = stats.ttest_ind(sample, other, equal_var=False).confidence_interval()
    assert bands.interval(sample.mean() - other.mean(), [sample, other]) == pytest.approx(welch)


def test_the_three_verdicts(many):
    assert compare(first(many, 100), ode()).verdict == "agree"
    assert compare(first(many, 3), ode()).verdict == "undecided"
    found = compare(first(many, 100), ode(beta=0.33))
    assert found.verdict == "differ"
    assert found.gaps.loc["peak day", "gap"] < 0 < found.gaps.loc["peak height", "gap"]
    assert found.gaps.loc["final size", "reference"] == pytest.approx(
        20_000 - ode(beta=0.33).S[0, -1].item()
    )
    assert "attack rate does not match" in found.explanation


def test_more_runs_never_turn_a_negligible_gap_into_differ(many):
    nearly = ode(beta=0.403)
    verdicts = [compare(first(many, count), nearly).verdict for count in (5, 20, 200, 2000)]
    assert "differ" not in verdicts and verdicts[-1] == "agree"
    row = compare(many, nearly).gaps.loc["I"]
    assert row["low"] * row["high"] > 0  # a test for any difference would have rejected


def test_a_plateau_has_no_peak_to_miss():
    level = 1000 * (1 - np.exp(-DAYS / 3))[None]
    noisy = level + np.random.default_rng(0).normal(0, 40, (400, len(DAYS))) * (DAYS > 0)
    found = compare(result(0 * noisy + 5000, noisy, seed=0), result(0 * level + 5000, level))
    assert found.verdict == "agree" and "peak day" not in found.gaps.index


def test_the_replicates_asked_for_usually_settle_it(many):
    curve, asked, settled = ode(), [], []
    for start in range(0, 160, 8):
        found = compare(many.isel(replicate=slice(start, start + 8)), curve)
        if found.verdict == "undecided":
            asked.append(found.replicates_needed)
            fresh = many.roll(replicate=-200 - 10 * start)
            settled.append(compare(first(fresh, asked[-1]), curve).verdict == "agree")
            assert f"About {asked[-1]:,} replicates" in found.explanation
    assert len(asked) > 10 and np.mean(settled) >= 0.75 and np.median(asked) < 100


def test_a_gap_that_seems_to_sit_on_the_tolerance_asks_for_a_sane_number(many):
    few = first(many, 10)
    found = compare(
        few, ode(), variables="S", tolerance=compare(few, ode(), variables="S").widest_gap
    )
    assert 10 < found.replicates_needed < 400


def test_settling_spends_its_risk_over_the_looks(many):
    looks = []

    def attempt(count, confidence):
        looks.append(1 - confidence)
        return compare(first(many, count), ode(), confidence=confidence)

    assert run_budget.settled(attempt, 3, 2000).verdict == "agree"
    assert len(looks) > 1 and sum(looks) < 0.05
    assert run_budget.settled(attempt, 2, 4).replicates == 4


def test_places_can_differ_while_their_total_agrees(many):
    fast, slow = first(many, 100), runs(100, beta=0.3)
    curves = in_places(a=ode(), b=ode(beta=0.3))
    assert compare(in_places(b=slow, a=fast), curves).verdict == "agree"
    found = compare(in_places(a=slow, b=fast), curves)
    assert found.verdict == "differ" and set(found.gaps["verdict"]) == {"agree"}
    assert "(in b)" in found.explanation
    with pytest.raises(InputError, match="only one of the two results has the place b, c"):
        compare(in_places(a=fast, c=slow), curves)


def test_two_random_results_and_two_exact_ones(many):
    one, other = first(many, 60), many.isel(replicate=slice(60, 200))
    found = compare(one, other)
    assert found.verdict == "agree"
    welch = np.hypot(*(stats.sem(side.I.values[:, 20]) for side in (one, other)))
    assert found.measures["I"].gap.error[20, 0] == pytest.approx(welch)
    assert compare(ode(beta=0.401), ode()).verdict == "agree"
    shares = [(x / 20_000).assign_attrs(x.attrs) for x in (ode(beta=0.45), ode())]
    assert compare(*shares, variables="I").verdict == "differ"


def test_luck_is_set_aside_in_two_steps():
    lone = runs(600, people=3000, seeds=1, beta=0.6)
    found = compare(lone, ode(people=3000, seeds=1, beta=0.6))
    assert abs(found.died_out.mean() - 1 / 3) < 4 * np.sqrt(2 / 9 / 600)
    given_take_off, aligned = found.given_take_off(), found.aligned()
    assert (found.verdict, given_take_off.verdict, aligned.verdict) == ("differ", "differ", "agree")
    assert given_take_off.gaps.loc["final size", "verdict"] == "agree"
    assert found.gaps.loc["peak day", "runs"] == pytest.approx(
        given_take_off.gaps.loc["peak day", "runs"], abs=0.2
    )
    assert compare(lone, ode(people=3000, seeds=1, beta=0.75)).aligned().verdict == "differ"


def test_a_notebook_shows_names_as_text(many):
    shown = compare(*(x.rename(I="<i>") for x in (many, ode(beta=0.5))))._repr_html_()
    assert "differ" in shown and "&lt;i&gt;" in shown and "<i>" not in shown


def test_assert_agrees(many):
    assert_agrees(many, ode())
    with pytest.raises(AssertionError, match=r"(?s)^differ: .*peak height"):
        assert_agrees(many, ode(beta=0.5))
    with pytest.raises(AssertionError, match=r"^undecided: .* replicates would settle it"):
        assert_agrees(first(many, 3), ode())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: first(x, 1), {}, "one run says nothing"),
        (lambda x: x.isel(replicate=0), {}, r"isel\(replicate=\[0\]\)"),
        (lambda x: x.isel(day=slice(30)), {}, "Run both for as long"),
        (lambda x: x.where(x.day != 3), {}, "S has missing"),
        (lambda x: x.expand_dims(variant=2), {}, "one variant at a time"),
        (lambda x: x.rename(S="well", I="ill"), {}, "Pair them with `variables`"),
        (lambda x: x, {"variables": ["i"]}, "Did you mean 'I'"),
        (lambda x: x, {"tolerance": 5}, "such as 0.05"),
    ],
)
def test_bad_input(many, change, options, message):
    with pytest.raises(InputError, match=message):
        compare(change(first(many, 5)), ode(), **options)


def test_a_file_of_runs_gives_the_verdict_of_the_runs(many, tmp_path):
    ours = first(many, 60)
    table = ours[["S", "I"]].to_dataframe().reset_index().sample(frac=1, random_state=0)
    table.columns = ["Run", "Time", "susceptible", "ill"]
    table.to_csv(tmp_path / "runs.csv", index=False, sep=";")
    names = {"S": "susceptible", "I": "ill"}
    found = compare(read_runs(tmp_path / "runs.csv"), ode(), variables=names)
    pd.testing.assert_frame_equal(found.gaps, compare(ours, ode()).gaps, atol=1e-6)
    weekly = read_runs(table[table["Time"] % 7 == 0])
    assert compare(weekly, ode(), variables=names).verdict == "agree"
    assert compare(weekly, ode(beta=0.5), variables=names).verdict == "differ"


def test_events_and_short_runs_are_read_by_day():
    events = pd.DataFrame({"sim": [1, 1, 1, 2, 2], "t": [0, 0.4, 2.5, 0, 1], "I": [1, 2, 3, 1, 0]})
    assert read_runs(events).I.values.tolist() == [[1, 2, 2], [1, 0, 0]]
    with pytest.warns(ModelWarning, match="run 2 lacks days"):
        assert read_runs(events.assign(t=[0, 1, 2, 0, 1])).I.values[1].tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="no column is named as the `run`"):
        read_runs(events.drop(columns="sim"))
    with pytest.raises(InputError, match="run 2 lacks a row for the first day"):
        read_runs(events.drop(index=3))


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12), st.floats(-100, 100))
def test_the_score_is_its_definition(draws, observed):
    x = np.array(draws)
    pairs = np.abs(x[:, None] - x).sum() / (len(x) * (len(x) - 1))
    expected = np.abs(x - observed).mean() - pairs / 2
    assert crps(x[:, None], np.array([observed]))[0] == pytest.approx(expected, abs=1e-9)
