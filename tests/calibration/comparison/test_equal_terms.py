"""Rankings and contests, on an outbreak whose exact law is known."""

import numpy as np
import pytest
from scipy import integrate, stats

from calibration import Abc, If2, contest, rank_engines
from epimodels import Counts, Gillespie, InputError, ModelWarning, Ode
from tests.calibration import small_outbreak as exact
from tests.calibration.small_outbreak import DAILY, REPORTS, SETUP, TRUTH, observed

# One burst is too sudden for the ODE, and possible among 30 people.
BURST = np.array([0, 0, 0, 0, 0, 1, 2, 5, 6, 3, 1, 0])


def ode_log_likelihood(beta, gamma, reports):
    def slopes(_, y):
        return -beta * y[0] * y[1] / 30, beta * y[0] * y[1] / 30 - gamma * y[1]

    well = integrate.solve_ivp(slopes, (0, 12), [28, 2], t_eval=np.arange(13), rtol=1e-9).y[0]
    return stats.poisson.logpmf(reports, -0.7 * np.diff(well)).sum()


@pytest.mark.thorough
def test_engines_are_ranked_by_their_exact_likelihoods():
    engines = {"exact": Gillespie(), "daily": DAILY[0]}
    found = rank_engines(SETUP, observed(), engines=engines)
    assert [*found.table.index] == ["daily", "exact"] and found.winner == "daily"
    behind, error = found.table.loc["exact", ["behind", "behind_error"]]
    assert behind == pytest.approx(15.86003836 - 14.81477101, abs=4 * error) and error < 0.15
    assert not found.is_clear and "do not tell 'daily', 'exact' apart" in repr(found)


@pytest.mark.thorough
def test_each_engine_is_fitted_before_it_is_ranked():
    data, method = observed(BURST, noise="poisson"), If2(starts=2, iterations=10, profile=False)
    found = rank_engines(SETUP, data, {"beta": (0.1, 2)}, engines=[Ode(), DAILY[0]], method=method)
    best = max(ode_log_likelihood(beta, 0.25, BURST) for beta in np.linspace(0.3, 0.8, 101))
    assert found.table.loc["ode", ["log_likelihood", "error"]].tolist() == pytest.approx(
        [best, 0], abs=0.01
    )
    assert found.winner == "counts" and found.is_clear and "explains the data best" in repr(found)
    assert [each.method for each in found.fits.values()] == ["mle", "if2"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"engines": [Ode()]}, "two engines or more"),
        ({"engines": ["ode", "counts"]}, "a list of engines"),
        ({"engines": [Counts(), Counts(dt=1)]}, "Name each"),
        ({"method": "nuts"}, "by maximum likelihood"),
    ],
)
def test_a_ranking_refuses(keywords, message):
    with pytest.raises(InputError, match=message):
        rank_engines(SETUP, observed(), **keywords)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*(little about beta|bound):epimodels.ModelWarning")
def test_a_contest_predicts_from_the_states_that_the_early_rows_point_to():
    """With beta all but fixed, the prediction is the forward algorithm's."""
    after, method = 6, If2(starts=1, iterations=5, profile=False)
    with pytest.warns(ModelWarning, match="more were reported than the model has"):  # the ODE
        found = contest(
            SETUP, DAILY[0], observed(), {"beta": (0.599, 0.601)}, after=after, method=method
        )
    assert [each.method for each in found.fits.values()] == ["mle", "if2"]
    rows = found.rows.query("model == 'counts' and held_out")
    day, counts = exact.chain_binomial(**TRUTH), np.arange(16)
    for end, row in zip(range(after, 12), rows.itertuples(), strict=True):
        known = [*REPORTS[:after], *[np.nan] * (end - after)]
        with np.errstate(divide="ignore", invalid="ignore"):
            below = np.exp([exact.forward(day, [*known, k])[0][-1] for k in counts]).cumsum()
        assert row.crps == pytest.approx(((below - (counts >= row.observed)) ** 2).sum(), abs=0.06)


def test_a_ranking_warns_of_binomial_reports_on_the_ode():
    with pytest.raises(ModelWarning, match="only a rough likelihood"):
        rank_engines(SETUP, observed())


@pytest.mark.slow
def test_a_contest_without_noise_says_how_it_weighs():
    data, method = observed(noise="none"), Abc(particles=100, min_acceptance=0.2)
    with pytest.warns(ModelWarning, match="weighed as 'poisson'"):
        found = contest(SETUP, DAILY[0], data, {"beta": (0.1, 2)}, after=6, method=method)
    assert np.isfinite(found.scores["crps"]).all()
