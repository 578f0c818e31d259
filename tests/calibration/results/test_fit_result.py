import dataclasses

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calibration import Observation, fit, load_fit
from epimodels import Change, InputError
from tests.calibration.school import BOUNDS, DATA, DATES, IN_BED, SCHOOL, sir

CLOSURE = [Change("beta", factor=0.5, start=3)]


@pytest.fixture(scope="module")
def found():
    return fit(SCHOOL, DATA, BOUNDS)


def drawn(found):
    return found.draws["beta"].values[0], found.draws["gamma"].values[0]


def test_bands_hold_the_noise_and_the_draws(found):
    rows, means = found.rows, sir(*drawn(found))[1]
    for end, share in ("low", 0.025), ("high", 0.975):
        error = 4 * np.sqrt(0.025 * 0.975 / 2000)
        assert (stats.poisson.cdf(rows[end] + 1, means).mean(0) > share - error).all()
        assert (stats.poisson.cdf(rows[end] - 1, means).mean(0) < share + error).all()
    best = sir(*found.estimates["value"])[1]
    assert rows["residual"].tolist() == pytest.approx((IN_BED - best) / np.sqrt(best), abs=1e-3)


def test_the_draws_span_the_intervals(found):
    for name, (_, low, high) in found.estimates.iterrows():
        assert found.draws[name].std() == pytest.approx((high - low) / 3.92, rel=4 / 800**0.5)


def test_r0_has_the_interval_of_beta_over_gamma(found):
    beta, gamma = drawn(found)
    ratios = [np.divide(*found.estimates["value"]), *np.quantile(beta / gamma, [0.025, 0.975])]
    assert found.r0(draws=400).tolist() == pytest.approx(ratios)


def test_a_projection_takes_each_draw_under_the_intervention(found):
    runs = found.project(CLOSURE, days=20, replicates=400)
    beta, gamma = drawn(found)
    twin = sir(lambda t: beta * (0.5 if t > 3 else 1), gamma, days=20)[0, :, -1]
    assert np.sort(runs["S"].values[:, -1]) == pytest.approx(np.sort(twin), rel=1e-4)
    fewer = found.project(CLOSURE, days=20, replicates=5)
    assert fewer.equals(runs.isel(replicate=slice(5)))


@pytest.mark.parametrize("given", [None, [], "cases.csv"])
def test_only_observations_are_scored(found, given):
    with pytest.raises(InputError, match="nothing to score"):
        found.score(given)


def test_other_data_are_scored_at_the_estimates(found):
    rows = found.score(Observation(DATES[:5], [1, 2, 3, 4, 5], of="I", reporting=0.1))
    means = 0.1 * sir(*found.estimates["value"])[1, :5]
    assert rows["log_likelihood"].tolist() == pytest.approx(
        stats.poisson.logpmf(range(1, 6), means), rel=1e-4
    )


def test_a_saved_fit_loads_again(found, tmp_path):
    found.save(tmp_path / "fit.nc")
    back = load_fit(tmp_path)
    assert (repr(back), back.aic, back.diagnostics) == (repr(found), found.aic, found.diagnostics)
    pd.testing.assert_frame_equal(back.rows, found.rows, check_dtype=False, check_like=True)
    assert back.draws.equals(found.draws)
    with pytest.raises(InputError, match=r"load_fit\(path, setup\)"):
        back.project()
    again, first = (
        f.project(CLOSURE, days=20, replicates=5) for f in (load_fit(tmp_path, SCHOOL), found)
    )
    assert again.equals(first)


def test_a_newer_or_foreign_file_is_refused(found, tmp_path):
    path = tmp_path / "fit.nc"
    found.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 2
    with pytest.raises(InputError, match="format 2"):
        load_fit(path)
    found.draws.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="not a saved fit"):
        load_fit(path)


def test_a_notebook_shows_names_as_text(found):
    page = dataclasses.replace(
        found, estimates=found.estimates.rename({"beta": "<i>"})
    )._repr_html_()
    assert "&lt;i&gt;" in page and "1.689" in page


def test_plots_show_the_data(found):
    assert found.plot().lines[1].get_ydata().tolist() == IN_BED.tolist()
    assert found.plot_residuals().lines[-1].get_ydata().tolist() == found.rows["residual"].tolist()
    assert len(found.plot_pairs().child_axes) == 3
