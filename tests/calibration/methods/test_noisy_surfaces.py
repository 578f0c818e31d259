"""The optimum, curvature and profile of a known quadratic, measured with noise."""

import numpy as np
import pytest

from calibration.methods import noisy_profile, response_surface


@pytest.mark.parametrize(("size", "noise"), [(1, 0.1), (3, 0.5), (7, 1)])
def test_the_surface_finds_the_top_and_the_curvature(size, noise):
    rng, sds = np.random.default_rng(size), np.geomspace(0.01, 0.05, size)
    covariance = np.outer(sds, sds) * (0.5 + 0.5 * np.eye(size))

    def log_likelihood(points):
        return -((points - 0.5) @ np.linalg.inv(covariance) * (points - 0.5)).sum(-1) / 2

    def measure(_, points):
        return log_likelihood(points) + noise * rng.normal(size=len(points))

    start, box = 0.5 + 3 * sds, (np.zeros(size), np.ones(size))
    found = response_surface.explored(measure, start, 0.02**2 * np.eye(size), noise, box, rng)
    assert log_likelihood(found.centre) > -0.1 - noise / 2 and found.gain < 1
    np.testing.assert_allclose(np.sqrt(found.covariance.diagonal()), sds, rtol=0.1 + noise / 4)


def test_with_many_unknowns_it_keeps_only_the_moves_that_gain():
    rng, box = np.random.default_rng(0), (np.zeros(12), np.ones(12))

    def log_likelihood(points):  # along a bent ridge
        x = (points - 0.5) / 0.03
        return -(x**2).sum(-1) / 2 - (x[..., 0] - x[..., 1] ** 2) ** 2

    def measure(_, points):
        return log_likelihood(points) + rng.normal(size=len(points))

    for start in np.full(12, 0.5), np.full(12, 0.55):
        found = response_surface.explored(measure, start, 0.03**2 * np.eye(12), 1, box, rng)
        assert log_likelihood(found.centre) > -2 and found.gain < 2 and not found.is_settled


def test_a_noisy_profile_covers_at_its_level():
    rng, trials, covered = np.random.default_rng(0), 60, []
    for estimate in 0.5 + 0.05 * rng.normal(size=trials):

        def measure(_, x, top=estimate):
            return -(((x - top) / 0.05) ** 2) / 2 + 0.5 * rng.normal(size=len(x))

        low, high = noisy_profile.profiled(measure, estimate, 0.02, (0, 1)).ends
        covered.append((low < 0.5 < high, (high - low) / (2 * 1.96 * 0.05)))
    share, width = np.mean(covered, 0)
    assert share > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials) and 0.95 < width < 1.1
