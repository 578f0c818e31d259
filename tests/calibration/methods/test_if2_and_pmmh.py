import numpy as np
import pytest
from scipy import interpolate

from calibration import If2, Pmmh, Pooled, Smooth, fit, load_fit
from calibration.filtering import passes
from epimodels import InputError, ModelWarning, Ode, resumable
from tests.calibration import small_outbreak as exact
from tests.calibration.small_outbreak import BOUNDS, DAILY, SETUP, observed

FAR_OFF = SETUP.with_values({"beta": 1.5, "gamma": 0.1})
ENGINES = [
    pytest.param(DAILY[0], marks=pytest.mark.thorough, id="counts"),
    pytest.param(DAILY[1], marks=pytest.mark.slow, id="agents"),
]
BRIEF = [
    If2(starts=2, iterations=10, profile=False),
    Pmmh(particles=1000, chains=2, warmup=50, draws=100),
]
short_chains = pytest.mark.filterwarnings(
    "ignore:The (chains|draws|fit did):epimodels.ModelWarning"
)


def of_beta(method, data=None, bounds=(0.1, 2)):
    return fit(SETUP, data or observed(), {"beta": bounds}, method=method, engine=DAILY[0], seed=2)


@pytest.mark.parametrize("engine", ENGINES)
def test_if2_finds_the_optimum_and_the_profiles_of_an_exact_grid(engine):
    with pytest.warns(ModelWarning, match="gamma"):  # which the data hardly limit
        found = fit(FAR_OFF, observed(), BOUNDS, method="if2", engine=engine)
    axes, grid = exact.grid()
    reached = exact.forward(exact.chain_binomial(**found.estimates["value"]))[0].sum()
    assert found.converged and reached > grid.max() - 0.15
    error = found.diagnostics["log_likelihood_error"]
    assert found.log_likelihood == pytest.approx(reached, abs=4.5 * error)
    assert found.aic == 4 - 2 * found.log_likelihood
    for other, (name, axis) in zip((1, 0), axes.items(), strict=True):
        profile = interpolate.CubicSpline(axis, grid.max(other) - grid.max())
        for end in found.estimates.loc[name, ["low", "high"]]:
            if np.isclose(end, BOUNDS[name]).any():
                assert profile(end) > -1.92 - 0.35
            else:  # a profile's point has an error of 0.07, and Monte Carlo error only widens
                assert -1.92 - 0.35 < profile(end) < -1.92 + 0.2


@pytest.mark.parametrize("engine", ENGINES)
def test_pmmh_draws_from_the_posterior_of_an_exact_grid(engine):
    found = fit(FAR_OFF, observed(), BOUNDS, method="pmmh", engine=engine)
    axes, grid = exact.grid()
    assert found.converged and found.diagnostics["particles"] < 512
    for other, (name, axis) in zip((1, 0), axes.items(), strict=True):
        below = np.exp(grid).sum(other).cumsum() / np.exp(grid).sum()
        for cell in 3, 7, 11, 17:
            share, edge = below[cell], (axis[cell] + axis[cell + 1]) / 2
            error = np.sqrt(share * (1 - share) / found.estimates["ess"][name])
            assert (found.draws[name] < edge).mean() == pytest.approx(share, abs=4 * error + 0.005)


@pytest.mark.thorough
@short_chains
@pytest.mark.parametrize("method", BRIEF, ids=lambda method: method.name)
def test_an_interrupted_fit_resumes_to_the_same_answer(method, tmp_path, monkeypatch):
    calls, whole_pass = [], passes.Runner.whole

    def counted(*arguments):
        calls.append(None)
        if len(calls) == last_call:
            raise KeyboardInterrupt
        return whole_pass(*arguments)

    monkeypatch.setattr(passes.Runner, "whole", counted)
    last_call = None
    whole = of_beta(method)
    count = len(calls)
    last_call = count + 3 * count // 4
    with pytest.raises(KeyboardInterrupt), resumable(tmp_path, every=0):
        of_beta(method)
    before = len(calls)
    with resumable(tmp_path, every=0):
        resumed = of_beta(method)
    assert resumed.draws.equals(whole.draws) and resumed.rows.equals(whole.rows)
    assert len(calls) - before < 0.7 * count


@pytest.mark.thorough
@short_chains
@pytest.mark.parametrize("method", BRIEF, ids=lambda method: method.name)
def test_a_saved_fit_is_whole_and_can_be_filtered_again(method, tmp_path):
    found = of_beta(method)
    found.save(tmp_path / "fit.nc")
    again = load_fit(tmp_path / "fit.nc", SETUP, DAILY[0])
    assert again.rows["ess"].equals(found.rows["ess"]) and again.diagnostics == found.diagnostics
    wanted = exact.forward(exact.chain_binomial(float(found.best["beta"]), 0.25))[0]
    np.testing.assert_allclose(again.score(observed())["log_likelihood"], wanted, atol=0.1)
    with pytest.raises(InputError, match="holds only for its engine"):
        load_fit(tmp_path / "fit.nc", SETUP)
    with pytest.warns(ModelWarning, match="start afresh on day 0"):
        again.project(days=14, replicates=2)
    if method.name == "pmmh":
        stats = again.sample_stats["log_likelihood_estimate"]
        np.testing.assert_allclose(again.pointwise.sum("row"), stats)


@pytest.mark.thorough
@pytest.mark.parametrize("method", BRIEF, ids=lambda method: method.name)
def test_a_fit_whose_filter_collapses_has_not_converged(method):
    impossible = observed(np.where(np.arange(12) == 4, 29, exact.REPORTS))
    with pytest.warns(ModelWarning, match="did not converge"):
        found = of_beta(method, impossible)
    assert "collapsed" in found.faults[0] and "day 5" in found.faults[0]
    assert found.estimates[["low", "high"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"engine": Ode()}, "'ode' is not random"),
        ({"engine": Ode(), "method": "pmmh"}, "'ode' is not random"),
        ({"estimate": {"beta": Smooth((0.1, 2), every=4)}}, "no pooled or smooth"),
        ({"estimate": {"beta": Pooled((0.1, 2))}}, "place"),
        ({"method": If2(profile=["betta"])}, "betta"),
        ({"estimate": {"delay": (0, 3)}}, "fixed delay of whole days"),
        ({"method": If2(iterations=0)}, "iterations"),
        ({"method": Pmmh(particles=1)}, "particles"),
        ({"estimate": {"I": (1, 5)}, "engine": DAILY[1]}, "how many agents"),
    ],
)
def test_what_they_cannot_fit_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        fit(SETUP, observed(), **{"estimate": BOUNDS, "method": "if2"} | keywords)
