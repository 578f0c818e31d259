"""With many unknowns, the gradient and Fisher's information are those of the twin's differences."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from calibration import Observation, Pooled, Smooth
from calibration.problem import linear_algebra
from calibration.problem.colouring import coloured
from calibration.problem.log_density import LogDensity
from calibration.problem.problem import Problem
from epimodels import Change, Ode
from epimodels.support.compiling import compiled
from tests.calibration.towns import ENDS, WEEKS, towns

COUNT, SPREAD, NUDGE = 36, 0.1, 1e-5
BETA = Pooled((0.1, 2), spread=SPREAD)


class Case:
    """A problem with Poisson noise, and its derivatives at a point by the twin's differences."""

    def __init__(self, linked, summed_weeks=0, by_town=True):
        self.towns, rng = towns(COUNT, linked), np.random.default_rng(1)
        self.summed_weeks, self.by_town = summed_weeks, by_town
        self.point = np.r_[0.5, rng.normal(0, 0.2, COUNT)]
        self.data = rng.poisson(self.means(self.point + rng.normal(0, 0.002, COUNT + 1)))
        own, sums = np.split(self.data, [COUNT * WEEKS * by_town])
        observations = [self.towns.observed(own, reporting=0.1)] if by_town else []
        if summed_weeks:
            observations += [Observation(ENDS[:summed_weeks], sums, of="infection", reporting=0.1)]
        self.problem = Problem(self.towns.setup(), observations, {"beta": BETA}, Ode())
        assert self.problem.is_large

    def means(self, point):
        weekly = 0.1 * self.towns.weekly(0.1 * 20 ** point[0] * np.exp(5 * SPREAD * point[1:]))
        return np.r_[weekly.ravel() if self.by_town else [], weekly.sum(1)[: self.summed_weeks]]

    def loss(self, point):
        return ((5 * point[1:]) ** 2).sum() / 2 - stats.poisson.logpmf(
            self.data, self.means(point)
        ).sum()

    def differences(self, function):
        nudges = NUDGE * np.eye(len(self.point))
        changes = [function(self.point + by) - function(self.point - by) for by in nudges]
        return np.array(changes) / (2 * NUDGE)

    def information(self):
        slopes = self.differences(self.means)
        return (slopes / self.means(self.point)) @ slopes.T + np.diag([0] + [25] * COUNT)

    def ratios(self, information):
        """To the exact information, along the directions in which they are least and most."""
        return linalg.eigvalsh(information, self.information())[[0, -1]]


@pytest.fixture(scope="module")
def linked():
    return Case(linked=True)


def test_the_reverse_gradient_is_the_twins(linked):
    here, right = linked.problem.near(linked.point), linked.differences(linked.loss)
    assert here.loss == pytest.approx(linked.loss(linked.point), rel=1e-6)
    assert here.gradient == pytest.approx(right, abs=1e-5 * abs(right).max())


@pytest.mark.thorough
def test_between_linked_towns_colours_are_added_until_the_information_is_close(linked):
    here = linked.problem.near(linked.point)
    rough, checked = map(
        linked.ratios, (here.information, linked.problem.checked(here).information)
    )
    assert checked == pytest.approx(1, abs=0.05)
    assert abs(rough - 1).max() > 0.05


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param({"linked": False}, id="isolated", marks=pytest.mark.thorough),
        pytest.param(
            {"linked": False, "summed_weeks": 4}, id="few sums", marks=pytest.mark.thorough
        ),
        pytest.param(
            {"linked": True, "summed_weeks": WEEKS, "by_town": False},
            id="only sums",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_compressed_information_is_exact(rows):
    case = Case(**rows)
    assert case.ratios(case.problem.near(case.point).information) == pytest.approx(1, abs=1e-4)


ALERT = Change("gamma", factor=1.5, when="I > 500")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "interventions", "engine"),
    [
        pytest.param("continuous", (), Ode(), id="continuous"),
        pytest.param("commuting", (), Ode(), id="commuting"),
        pytest.param("weekly", (), Ode(), id="weekly"),
        pytest.param("continuous", (ALERT,), Ode(), id="triggered"),
        pytest.param("continuous", (), Ode(damped=True), id="damped"),
        pytest.param("continuous", (), Ode(stiff=True), id="stiff"),
    ],
)
def test_reverse_and_forward_mode_agree_on_every_kind_of_unknown(kind, interventions, engine):
    region, rng = towns(6, linked=True), np.random.default_rng(2)
    data = region.observed(rng.poisson(0.1 * region.weekly(0.45)), noise="negative_binomial")
    estimate = {
        "beta": Pooled((0.1, 2)),
        "gamma": Smooth((0.1, 0.4), every=4),
        "reporting": Pooled((0.01, 1)),
        "passengers": (1, 40),
    }
    setup = dataclasses.replace(region.setup(kind=kind), interventions=interventions)
    problem = Problem(setup, [data], estimate, engine)
    point = rng.normal(0, 0.1, problem.unknowns.size)
    point[: len(problem.unknowns.names)] = 0.5
    forward = compiled(LogDensity.local, problem.log_density.with_forward_mode())(point)
    loss, gradient = float(forward[0]), np.asarray(forward[1 : len(point) + 1])
    assert problem.is_large and problem.near(point).loss == pytest.approx(loss)
    assert problem.near(point).gradient == pytest.approx(gradient, rel=1e-5, abs=1e-6)


@given(st.integers(2, 30), st.integers(1, 35), st.integers(0, 99))
def test_each_place_is_its_own_source_and_every_source_has_its_colour(size, count, seed):
    influence = np.eye(size) + np.random.default_rng(seed).random((size, size)) ** 8 / 4
    colours, sources = coloured(influence, count)
    assert (sources[np.arange(size), colours] == np.arange(size)).all()
    assert (colours[sources] == np.arange(min(size, count))).all()


@given(st.sampled_from([3, 64, 65, 90]), st.floats(0.01, 10), st.integers(0, 99))
def test_small_and_large_matrices_give_newtons_step_damped_to_the_radius(size, radius, seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix = root @ root.T + np.eye(size)
    assert np.allclose(linear_algebra.inverse(matrix, 0.1), np.linalg.inv(matrix))
    step, whole = (
        linear_algebra.newton_within(matrix, gradient, radius),
        linalg.solve(matrix, gradient),
    )
    damping = -(matrix @ step + gradient) @ step / (step @ step)
    assert damping > -1e-9 and np.allclose(matrix @ step + damping * step, -gradient)
    assert np.linalg.norm(step) == pytest.approx(min(radius, np.linalg.norm(whole)), rel=0.051)
