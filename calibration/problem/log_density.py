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

# Derivatives are taken along so many coordinates at once.
_TANGENTS = 32
_NUDGE = 0.01


class Quadratic(NamedTuple):
    """The loss near a point. The loss is minus the log-likelihood and the log prior."""

    point: np.ndarray
    loss: float  # infinite where the model cannot be solved
    gradient: np.ndarray
    information: np.ndarray  # Fisher's, with the priors' curvature
    kinks: tuple[int, ...] = ()  # the coordinates along which the gradient jumps here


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

    def local(self, point: jax.Array) -> jax.Array:
        """As one array, which is quicker to fetch: the loss, the gradient and the information."""
        simulator, unknowns = self.simulator, self.unknowns

        def measure(at: jax.Array) -> tuple[tuple[jax.Array, ...], Prediction]:
            prediction = self.predict(at, root_key(0))
            loss = -simulator.log_densities(prediction).sum() - unknowns.log_prior(at)
            scales = jnp.stack([own.mean() for _, own in simulator.split(prediction.spreads)])
            return (loss, prediction.means, jnp.log(scales)), prediction

        def along(directions: jax.Array) -> Any:
            return jax.vmap(
                lambda d: jax.jvp(measure, (point,), (d,), has_aux=True), out_axes=(None, 0, None)
            )(directions)

        size = unknowns.size
        if size <= _TANGENTS:
            (loss, *_), tangents, prediction = along(jnp.eye(size))
        else:
            rounds = -(-size // _TANGENTS)
            directions = jnp.eye(rounds * -(-size // rounds), size).reshape(rounds, -1, size)
            values, tangents, predictions = jax.lax.map(along, directions)
            loss, prediction = jax.tree.map(lambda each: each[0], (values[0], predictions))
            tangents = [each.reshape(-1, *each.shape[2:])[:size] for each in tangents]
        gradient, of_means, of_scales = tangents
        information = (of_means / jnp.concatenate(simulator.variances(prediction))) @ of_means.T
        information += (of_scales * _scale_curvatures(simulator, prediction)) @ of_scales.T
        bend = jax.jvp(jax.grad(unknowns.log_prior), (point,), (jnp.ones(size),))[1]
        information += jnp.diag(jnp.maximum(-bend, 0))
        loss = jnp.where(prediction.solved, loss, jnp.inf)
        return jnp.concatenate([loss[None], gradient, information.ravel()])


def _scale_curvatures(simulator: Simulator, prediction: Prediction) -> jax.Array:
    """In the logarithm of each noise's own parameter; never so small that a step passes 1."""
    curvatures = []
    for observed, mean, spread in simulator.split(prediction.means, prediction.spreads):
        noise = NOISES[observed.noise]
        if noise.spread is None or noise.log_density is None:
            curvatures.append(jnp.zeros(()))
            continue
        nudged = spread * np.exp(_NUDGE * np.array([[-1], [0], [1]]))
        below, here, above = noise.log_density(observed.data, mean, nudged).sum(1)
        bend, gradient = (2 * here - below - above) / _NUDGE**2, (above - below) / (2 * _NUDGE)
        curvatures.append(jnp.maximum(bend, abs(gradient)))
    return jnp.stack(curvatures)
