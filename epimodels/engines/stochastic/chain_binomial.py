"""The `Counts` engine, a chain binomial: each step deals a compartment's people among its paths."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.engines import dosing
from epimodels.engines.base import State
from epimodels.engines.stochastic.stepping import SteppedEngine, SteppedKernel, whole_initial
from epimodels.engines.stochastic.time_step import finer_steps, steps_per_day
from epimodels.engines.stochastic.transition_probabilities import (
    Path,
    TransitionProbabilities,
    flows_of,
    mean_path_counts,
    paths,
    transition_probabilities,
)
from epimodels.language.expressions import divide
from epimodels.support import sampling
from epimodels.support.arguments import check_flags
from epimodels.support.rows import combine, marks, padded, take
from epimodels.system.setup import Setup
from epimodels.system.system import System


def _uniforms(system: System, key: jax.Array) -> jax.Array:
    """`[path, place, stratum]`. A path's numbers follow its name, so variants share them."""
    flows = system.model.flows
    names = [
        flows[path.first].name + ("" if path.second is None else f">{flows[path.second].name}")
        for path in paths(system.model)
    ]
    labels = np.array([zlib.crc32(name.encode()) for name in names], np.uint32)
    return jax.vmap(lambda x: jax.random.uniform(jax.random.fold_in(key, x), system.shape))(labels)


def draw_path_counts(
    system: System,
    transitions: TransitionProbabilities,
    counts: jax.Array,
    key: jax.Array,
    among: Collection[str],
    single_jump: bool = False,
) -> jax.Array:
    """How many take each path, of those in or born into the compartments `among`."""
    model, every = system.model, paths(system.model)
    uniforms = _uniforms(system, key)
    taken = {i: path for i, path in enumerate(every) if path.second is None or not single_jump}
    exits = {c: [i for i, path in taken.items() if path.source == c] for c in among}
    exits = {name: found for name, found in exits.items() if found}
    path_counts = jnp.zeros_like(transitions.chances)
    if exits:
        grid = np.full((max(map(len, exits.values())), len(exits)), -1)  # [rank, source]
        for column, found in enumerate(exits.values()):
            grid[: len(found), column] = found

        def by_rank(rows: jax.Array) -> jax.Array:
            return take(padded(rows), grid.ravel()).reshape(*grid.shape, *system.shape)

        people = take(counts, [model.index(name) for name in exits])
        dealt = sampling.split(by_rank(uniforms), people, by_rank(transitions.chances))
        where = {path: position for position, path in enumerate(grid.ravel())}
        dealt = padded(dealt.reshape(-1, *system.shape))
        path_counts = take(dealt, [where.get(path, -1) for path in range(len(every))])
    born = [i for i, p in taken.items() if not p.source and model.flows[p.first].target in among]
    if born:
        births = _births(system, transitions, counts, path_counts, born, take(uniforms, born))
        path_counts = path_counts.at[np.array(born)].set(births)
    return path_counts


def _after(system: System, counts: jax.Array, path_counts: jax.Array) -> jax.Array:
    """The counts once all but the newborn have moved."""
    model, every = system.model, paths(system.model)
    if any(flow.moves for flow in model.flows):
        living = marks([path.source is not None for path in every])
        return counts + system.change(flows_of(model, living * path_counts))
    moves = [
        [(path.target == name) - (path.source == name) if path.source else 0 for path in every]
        for name in model.compartments
    ]
    return counts + combine(np.array(moves, float), path_counts)


def _births(
    system: System,
    transitions: TransitionProbabilities,
    counts: jax.Array,
    path_counts: jax.Array,
    born: list[int],
    uniforms: jax.Array,
) -> jax.Array:
    """Poisson, or under a ceiling binomial in the room left, so that sites never overfill.

    Above the ceiling the ODE's births are negative, and so are these.
    """
    model = system.model
    own: list[Path] = [paths(model)[index] for index in born]
    targets = [model.index(model.flows[path.first].ends[0]) for path in own]
    means = take(transitions.chances, born)
    there = take(_after(system, counts, path_counts), targets)
    usually = take(_after(system, counts, mean_path_counts(system, transitions, counts)), targets)
    stay = marks([path.second is None for path in own])
    ceilings = jnp.stack([transitions.ceilings[path.first] for path in own])
    ceilings = jnp.floor(
        jnp.where(stay, jnp.minimum(ceilings, sampling.ENDLESS), sampling.ENDLESS) + 1e-6
    )
    shrinks = stay & (means < 0)
    trials = jnp.where(shrinks, there, jnp.maximum(ceilings - there, 0))
    chance = jnp.where(shrinks, divide(-means, usually), divide(means, ceilings - usually))
    return jnp.where(shrinks, -1, 1) * sampling.binomial_quantile(uniforms, trials, chance)


def dose_counts(system: System, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
    """The state once each campaign has given this step's doses."""
    for number, this in enumerate(dosing.rounds(system, state, t, dt)):
        own = jax.random.fold_in(key, number)
        state = state.after(system, dosing.draw_doses(system, this, state.counts, own))
    return state


class ChainBinomialKernel(SteppedKernel):
    single_jump: bool = eqx.field(static=True, default=False)

    @property
    def keeps_whole_steps(self) -> bool:
        return self.single_jump

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system = self.system
        state = dose_counts(system, state, t, dt, key)
        transitions = transition_probabilities(
            system, t, state.counts, dt, single_jump=self.single_jump
        )
        path_counts = draw_path_counts(
            system, transitions, state.counts, key, system.model.compartments, self.single_jump
        )
        return state.after(system, flows_of(system.model, path_counts))


@dataclass(frozen=True, kw_only=True)
class Counts(SteppedEngine[ChainBinomialKernel]):
    """The random engine that draws whole people between compartments, step by step.

    Its cost grows with the number of steps, and not with the population.

    Args:
        dt: The step in days, which must divide a day. With None, it is the longest of 1, 1/2, 1/4
            and so on whose estimated error is under 1% of every compartment's peak, and finer steps
            are taken while a place has 50 cases or fewer.
        single_jump: Use the classic step, in which a person makes at most one jump, with the chance
            `1 - exp(-rate * dt)` at the step's start. It is for models that are defined in discrete
            time.

    Example:
        >>> from epimodels import Counts, Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=60)
        >>> runs = run(setup, Counts(dt=0.5), replicates=20, seed=1)
        >>> runs.I.shape
        (20, 61)
    """

    dt: float | None = None
    single_jump: bool = False

    name: ClassVar[str] = "counts"

    @property
    def takes_white_noise(self) -> bool:
        return True

    def _build(self, setup: Setup) -> ChainBinomialKernel:
        check_flags(single_jump=self.single_jump)
        whole_initial(setup)
        steps = steps_per_day(setup, self.dt)
        early = None if self.single_jump else finer_steps(setup, self.dt, steps)
        return ChainBinomialKernel(
            setup.system, jax.device_put(steps), bool(self.single_jump), early=early
        )
