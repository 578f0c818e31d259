"""The log-density of the unknowns: its value at many points, and its gradient and Fisher's
information at one."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from calibration.observations.noise_models import NOISES
from calibration.problem.simulator import Prediction, Simulator
from calibration.problem.unknowns import Unknowns
from epimodels.engines.ode.engine import OdeKernel
from epimodels.support.random_keys import root_key

_NUDGE = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Quadratic:
    """The loss near a point. The loss is minus the log-likelihood and the log prior."""

    point: np.ndarray
    loss: float  # infinite where the model cannot be solved
    gradient: np.ndarray
    find_information: Callable[[], np.ndarray]
    kinks: tuple[int, ...] = ()  # the coordinates along which the gradient jumps here

    @property
    def information(self) -> np.ndarray:
        """Fisher's, with the priors' curvature. Of many coordinates, it is found when first read,
        and is only good enough to steer by until `Problem.checked` has seen it."""
        return self.find_information()

    def with_information(self, information: np.ndarray) -> "Quadratic":
        return dataclasses.replace(self, find_information=lambda: information)


class Tangents(NamedTuple):
    """Derivatives along some directions."""

    loss: jax.Array
    slopes: jax.Array  # [direction], of the loss
    # [direction, row]: of the means and then the spreads, weighted so that `rows @ rows.T` is
    # the data's information.
    rows: jax.Array
    weights: jax.Array  # of the means
    bends: jax.Array  # [coordinate]: the priors' curvature


class Trial(NamedTuple):
    """What happens at each of several points."""

    prediction: Prediction
    log_densities: np.ndarray  # [point, row]
    log_priors: np.ndarray

    @property
    def losses(self) -> np.ndarray:
        losses = -self.log_densities.sum(1) - self.log_priors
        return np.where(self.prediction.solved & np.isfinite(losses), losses, np.inf)


class LogDensity(eqx.Module):
    """The traceable part of a problem."""

    simulator: Simulator
    unknowns: Unknowns

    def predict(self, point: jax.Array, key: jax.Array) -> Prediction:
        return self.simulator.predict(self.unknowns.values(point), key)

    def with_forward_mode(self) -> "LogDensity":
        if not isinstance(self.simulator.kernel, OdeKernel):
            return self
        kernel = dataclasses.replace(self.simulator.kernel, forward_mode=True)
        return LogDensity(dataclasses.replace(self.simulator, kernel=kernel), self.unknowns)

    def at(
        self,
        points: np.ndarray,
        seeds: np.ndarray,
        advance: Callable[[float], object] = lambda _: None,
    ) -> Trial:
        # Nothing is differentiated here, and this form of the solver is the quickest to compile.
        plain = self.with_forward_mode()
        return Trial(*self.simulator.over_runs(LogDensity._trial, plain, points, seeds, advance))

    def _trial(self, point: jax.Array, key: jax.Array) -> tuple[Any, ...]:
        prediction = self.predict(point, key)
        return prediction, self.simulator.log_densities(prediction), self.unknowns.log_prior(point)

    def _loss(self, point: jax.Array) -> tuple[jax.Array, Prediction]:
        prediction = self.predict(point, root_key(0))
        fit = self.simulator.log_densities(prediction).sum()
        return -fit - self.unknowns.log_prior(point), prediction

    def gradient(self, point: jax.Array, of_loss: jax.Array, of_means: jax.Array) -> jax.Array:
        """The loss, then the gradient of a weighted sum of it and the means. In reverse mode."""

        def weighted(at: jax.Array) -> tuple[jax.Array, jax.Array]:
            loss, prediction = self._loss(at)
            total = of_loss * loss + of_means @ prediction.means
            return total, jnp.where(prediction.solved, loss, jnp.inf)

        gradient, loss = jax.grad(weighted, has_aux=True)(point)
        return jnp.concatenate([loss[None], gradient])

    def tangents(self, point: jax.Array, directions: jax.Array) -> Tangents:
        """In forward mode."""

        def measure(at: jax.Array) -> tuple[tuple[jax.Array, ...], Prediction]:
            loss, prediction = self._loss(at)
            return (loss, prediction.means, prediction.spreads), prediction

        (loss, *_), (slopes, of_means, of_spreads), prediction = jax.vmap(
            lambda d: jax.jvp(measure, (point,), (d,), has_aux=True), out_axes=(None, 0, None)
        )(directions)
        weights = jnp.concatenate(self.simulator.variances(prediction)) ** -0.5
        of_spreads *= jnp.sqrt(_spread_information(self.simulator, prediction))
        bends = jax.jvp(jax.grad(self.unknowns.log_prior), (point,), (jnp.ones_like(point),))[1]
        return Tangents(
            jnp.where(prediction.solved, loss, jnp.inf),
            slopes,
            jnp.hstack([of_means * weights, of_spreads]),
            weights,
            jnp.maximum(-bends, 0),
        )

    def local(self, point: jax.Array) -> jax.Array:
        """As one array, which is quicker to fetch: the loss, the gradient and the information."""
        found = self.tangents(point, jnp.eye(len(point)))
        information = found.rows @ found.rows.T + jnp.diag(found.bends)
        return jnp.concatenate([found.loss[None], found.slopes, information.ravel()])


def _spread_information(simulator: Simulator, prediction: Prediction) -> jax.Array:
    """Of each row, on its noise's own parameter. In the logarithm of that, an observation's total
    is its curvature, but never so small that a step passes 1."""
    parts = []
    for observed, mean, spread in simulator.split(prediction.means, prediction.spreads):
        noise = NOISES[observed.noise]
        if noise.spread is None or noise.log_density is None:
            parts.append(jnp.zeros_like(mean))
            continue
        nudged = spread * np.exp(_NUDGE * np.array([[-1], [0], [1]]))
        below, here, above = noise.log_density(observed.data, mean, nudged).sum(1)
        bend, gradient = (2 * here - below - above) / _NUDGE**2, (above - below) / (2 * _NUDGE)
        # Rows share it as they would under normal noise: by the effect on their variance.
        less, _, more = noise.variance(mean, nudged)
        effects = jnp.log(more / less) ** 2 + 1e-30
        parts.append(jnp.maximum(bend, abs(gradient)) * effects / effects.sum() / spread**2)
    return jnp.concatenate(parts)
