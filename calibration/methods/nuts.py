"""The posterior under the ODE, by NumPyro's No-U-Turn sampler."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from calibration.methods import convergence, trust_region
from calibration.methods.base import Method, Solution
from calibration.problem.log_density import LogDensity, Quadratic
from calibration.problem.problem import Problem
from calibration.problem.unknowns import DEVIATIONS_PER_UNIT
from epimodels.support import progress
from epimodels.support.arguments import check_share, whole_number
from epimodels.support.compiling import compiled
from epimodels.support.errors import warn
from epimodels.support.random_keys import root_key
from epimodels.translation import tr

_STARTS = 8
_CHUNK = 25  # transitions between reports of progress
# Forward differentiation is the cheaper up to about so many coordinates.
_FORWARD_UP_TO = 24
_DENSE_UP_TO = 30
# An optimum this close to the best, in log-likelihood, gets a chain.
_RIVAL = 5.0
# Beyond the first there is a warning, and beyond the second no convergence.
_DIVERGENT_SHARE = 0, 0.01


class Deviations(eqx.Module):
    """A field's, under the normal approximation, given its spread and the coordinates before it.

    What the data fix stays put as the spread changes, and the rest grows with it: so neither kind
    makes a funnel. All are measured here at the mode's spread.
    """

    first: int = eqx.field(static=True)
    spread: int | None = eqx.field(static=True)  # its coordinate, if it is estimated
    width: np.ndarray  # of that coordinate
    regression: np.ndarray  # [deviation, earlier coordinate]
    directions: np.ndarray  # [deviation, direction]: those that are independent
    scatter: np.ndarray  # [direction, deviation's position]
    prior_shares: np.ndarray  # [direction], of the precision

    def after(self, moved: jax.Array, centre: Any, position: jax.Array) -> tuple[jax.Array, ...]:
        """From how far the earlier coordinates have moved: how far these do, their coordinates,
        and the logarithm of the volume gained."""
        own = slice(self.first, self.first + len(self.directions))
        growth = jnp.zeros(()) if self.spread is None else self.width * moved[self.spread]
        precision = 1 + self.prior_shares * jnp.expm1(-2 * growth)
        mean = (centre[own] + self.regression @ moved) @ self.directions
        values = self.directions @ (
            mean / precision + self.scatter @ position[own] / jnp.sqrt(precision)
        )
        volume = -(jnp.log(precision) / 2 + growth).sum()
        return values - centre[own], values * jnp.exp(-growth), volume


class Frame(eqx.Module):
    """The sampler's own coordinates: without bounds, and about standard normal at the mode."""

    centre: np.ndarray
    root: np.ndarray
    bounded: np.ndarray
    fields: tuple[Deviations, ...]

    def point(self, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The problem's coordinates, and the logarithm of the volume that the change gains."""
        named = slice(self.fields[0].first if self.fields else None)
        centre, bounded = self.centre[named], self.bounded[named]
        free = centre + self.root[named, named] @ position[named]
        squeeze = jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
        point = jnp.where(bounded, jax.nn.sigmoid(free), free)
        volume = jnp.where(bounded, squeeze, 0).sum()
        moved = point - jnp.where(bounded, jax.nn.sigmoid(centre), centre)
        for field in self.fields:
            further, own, gained = field.after(moved, self.centre, position)
            moved, point = jnp.concatenate([moved, further]), jnp.concatenate([point, own])
            volume += gained
        return point, volume


def _frame(problem: Problem, mode: Quadratic) -> Frame:
    unknowns, free = problem.unknowns, trust_region.free_coordinates(problem)
    bounded = unknowns.axes.bounded
    margin = np.sqrt(trust_region.covariance(mode, free).diagonal()).clip(1e-9, 0.1) / 2
    inside = np.where(bounded, np.clip(mode.point, margin, 1 - margin), 0.5)
    stretch = np.where(bounded, inside * (1 - inside), 1) * free
    precision = mode.information * np.outer(stretch, stretch) + 0.3 * np.eye(unknowns.size)
    shares = trust_region.informed_shares(problem, mode)
    for index, field in unknowns.spreads.items():
        width = unknowns.axes.width[index]
        precision[index, index] = width**2 * (1 + 2 * shares[field.members].sum())
    root, fields = np.linalg.cholesky(np.linalg.inv(precision)), []
    spreads = {field.name: index for index, field in unknowns.spreads.items()}
    for field in unknowns.fields:
        own, earlier, spread = field.members, slice(field.first), spreads.get(field.name)
        directions, errors, turn = np.linalg.svd(root[own, own])
        regression = np.linalg.solve(root[earlier, earlier].T, root[own, earlier].T).T
        fields.append(
            Deviations(
                field.first,
                spread,
                np.asarray(unknowns.axes.width[spread or 0]),
                regression / np.where(free, stretch, 1)[earlier],
                directions,
                errors[:, None] * turn,
                np.minimum(DEVIATIONS_PER_UNIT * errors, 1) ** 2,
            )
        )
    centre = np.where(bounded, special.logit(inside), mode.point)
    return Frame(centre, root, bounded, tuple(fields))


class Chain(eqx.Module):
    log_density: LogDensity
    frame: Frame
    warmup: int = eqx.field(static=True)
    target_accept: float = eqx.field(static=True)

    def _energy(self, position: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        point, volume = self.frame.point(position)
        prediction = self.log_density.predict(point, root_key(0))
        fit = self.log_density.simulator.log_densities(prediction).sum()
        energy = -(fit + self.log_density.unknowns.log_density(point) + volume)
        return energy, (energy, prediction.solved)

    def _sampler(self, position: jax.Array, key: jax.Array, failures: Any) -> tuple[Any, Any]:
        from numpyro.infer.hmc import hmc
        from numpyro.infer.util import ParamInfo

        def potential(at: jax.Array) -> jax.Array:
            fixed = jax.lax.stop_gradient(at)
            derivative = jax.jacfwd if len(at) <= _FORWARD_UP_TO else jax.grad
            gradient, (energy, solved) = derivative(self._energy, has_aux=True)(fixed)
            failures[...] += (~solved).astype(int)
            usable = solved & jnp.isfinite(energy) & jnp.isfinite(gradient).all()
            return jnp.where(usable, energy, jnp.inf) + jnp.where(usable, gradient, 0) @ (
                at - fixed
            )

        begin, step = hmc(potential, algo="NUTS")
        # Any first move beats this energy. That spares compiling the solver for the start too.
        unmeasured = ParamInfo(position, jnp.float64(1e12), jnp.zeros_like(position))
        state = begin(
            unmeasured,
            self.warmup,
            step_size=0.1,
            dense_mass=len(position) <= _DENSE_UP_TO,
            target_accept_prob=self.target_accept,
            max_tree_depth=(7, 10),
            rng_key=key,
        )
        return state, step

    def begin(self, position: jax.Array, seed: jax.Array) -> Any:
        state = self._sampler(position, jax.random.PRNGKey(seed), None)[0]
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)

    def chunk(self, state: Any) -> tuple[Any, dict[str, jax.Array]]:
        failures = jax.new_ref(jnp.zeros((), int))
        step = self._sampler(state.z, state.rng_key, failures)[1]

        def transition(before: Any, _: None) -> tuple[Any, dict[str, jax.Array]]:
            failures[...] = jnp.zeros((), int)
            now = step(before)
            return now, {
                "point": self.frame.point(now.z)[0],
                "failed_solves": failures[...],
                "diverging": now.diverging & (failures[...] == 0),
                "energy": now.energy,
                "lp": -now.potential_energy,
                "n_steps": now.num_steps,
                "acceptance_rate": now.accept_prob,
                "step_size": now.adapt_state.step_size,
            }

        return jax.lax.scan(transition, state, length=_CHUNK)


@dataclass(frozen=True, kw_only=True)
class Nuts(Method):
    """The method of `fit` that draws from the posterior of the ODE, by the No-U-Turn Sampler.

    Estimates are medians. The fit has not converged if R-hat is over 1.05, an effective sample size
    is under 100, or over 1% of the transitions diverge.

    Args:
        chains: The number of chains. They start scattered around the best optima that a search
            finds.
        warmup: The transitions of each chain that tune the sampler, and are discarded.
        draws: The draws kept from each chain.
        target_accept: The rate of acceptance, from 0 to 1, that the warm-up aims at. If there are
            divergences, raise it towards 1 for smaller steps.
    """

    chains: int = 4
    warmup: int = 300
    draws: int = 500
    target_accept: float = 0.85

    name: ClassVar[str] = "nuts"

    def solve(self, problem: Problem, seed: int) -> Solution:
        chains, warmup = whole_number("chains", self.chains), whole_number("warmup", self.warmup)
        draws = whole_number("draws", self.draws, minimum=4)
        check_share("target_accept", self.target_accept, 0.85)
        ends = trust_region.optima(problem, _STARTS, seed)
        log_density, frame = problem.log_density, _frame(problem, ends[0])
        if problem.unknowns.size <= _FORWARD_UP_TO:
            log_density = log_density.with_forward_mode()
        chain = Chain(log_density, frame, warmup, self.target_accept)
        begin, chunk = compiled(Chain.begin, chain), compiled(Chain.chunk, chain)
        rng, chunks, records = np.random.default_rng(seed), math.ceil((warmup + draws) / _CHUNK), []
        with progress.bar("Sampling", chains * chunks) as advance:
            for start in _starts(problem, frame, ends, chains, rng):
                state = begin(start, rng.integers(2**31))
                for _ in range(chunks):
                    state, record = chunk(state)
                    records.append(jax.device_get(record))
                    advance(1)
        whole = {name: np.concatenate([each[name] for each in records]) for name in records[0]}
        kept = {
            name: array.reshape(chains, -1, *array.shape[1:])[:, warmup : warmup + draws]
            for name, array in whole.items()
        }
        return _judged(problem, kept.pop("point"), kept)


def _starts(
    problem: Problem, frame: Frame, ends: list[Quadratic], chains: int, rng: np.random.Generator
) -> np.ndarray:
    """Twice as widely scattered as the posterior, and around rival optima too, for R-hat to see."""
    rivals = [end for end in ends if end.loss <= ends[0].loss + _RIVAL]
    if problem.unknowns.spreads:
        rivals = ends[:1]  # only the best has its spreads settled
    chosen = np.linspace(0, len(rivals) - 1, chains).round().astype(int)
    points = np.array([rivals[index].point for index in chosen])
    inside = special.expit(frame.centre)
    free = special.logit(np.clip(points, np.minimum(inside, 0.01), np.maximum(inside, 0.99)))
    centres = np.linalg.solve(
        frame.root, (np.where(frame.bounded, free, points) - frame.centre).T
    ).T
    scatter = rng.normal(0, 2, (chains, len(inside)))
    locate = compiled(Frame.point, frame)
    for _ in range(20):
        trial = problem.at(np.array([locate(start)[0] for start in centres + scatter]))
        if not (astray := trial.losses > ends[0].loss + 20 + 10 * len(inside)).any():
            break
        scatter[astray] /= 2
    return centres + scatter


def _judged(problem: Problem, points: np.ndarray, record: dict[str, np.ndarray]) -> Solution:
    divergent, failed = record["diverging"], int(record["failed_solves"].sum())

    def divergences(level: int) -> list[str]:
        return [
            tr(
                "{count} of {count_2} transitions diverged. Raise target_accept, or fix unknowns "
                "that the data cannot separate.",
                count=divergent.sum(),
                count_2=divergent.size,
            )
        ] * bool(divergent.mean() > _DIVERGENT_SHARE[level])

    counts: dict[str, object] = {"divergences": int(divergent.sum()), "failed_solves": failed}
    solution = convergence.judged(problem.unknowns, points, record, counts, divergences)
    if failed:
        warn(
            tr(
                "The model could not be solved at {failed:,} proposed points, which were rejected.",
                failed=failed,
            )
        )
    return solution
