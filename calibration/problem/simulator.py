"""The simulator: from values of the unknowns to a run, and on to what would be observed."""

import dataclasses
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from agents.kernel.step import AgentKernel
from calibration.observations.noise_models import NOISES
from calibration.observations.observation import Observation
from calibration.observations.observation_model import ObservationModel, bind, terms_of
from calibration.problem.unknowns import BY_DAY, BY_PLACE
from epimodels import InputError, Setup
from epimodels.engines.base import Engine, Kernel, Status
from epimodels.engines.stochastic.stepping import ROUNDED
from epimodels.execution import batches
from epimodels.expansion.values import Value, base_key, reached
from epimodels.language.expressions import Expression
from epimodels.support.compiling import compiled
from epimodels.support.errors import ignore_warnings_with, suggestion, within
from epimodels.support.random_keys import root_key
from epimodels.system import likely_mistakes
from epimodels.system.quantities import initial_key
from epimodels.system.system import System
from epimodels.translation import tr
from metapop.hybrid import HybridKernel


class Prediction(NamedTuple):
    """For all rows of all observations, in order."""

    means: Any
    spreads: Any
    solved: Any


class Simulator(eqx.Module):
    """A prepared model and its observation models. Values are named as in `Fit.draws`."""

    kernel: Kernel
    observation_models: tuple[ObservationModel, ...]
    constants: dict[str, np.ndarray]  # what their expressions name, besides the unknowns
    names: tuple[str, ...] = eqx.field(static=True)  # the unknowns that the model itself uses
    days: int = eqx.field(static=True)
    is_random: bool = eqx.field(static=True)

    def system_at(self, values: Mapping[str, Any]) -> System:
        system, changes, tables = self.kernel.system, {}, {}
        for name in self.names:
            if name + BY_DAY in values:
                table = table_of(system, name)
                tables[table] = _over_days(values[name + BY_DAY], len(system.values[table]))
            else:
                changes[name] = values.get(name + BY_PLACE, values[name])
        return system.with_values(changes, tables)

    def run(self, values: Mapping[str, Any], key: jax.Array) -> tuple[dict[str, Any], jax.Array]:
        """Each variable as `[day, place, stratum]`, and whether the run succeeded."""
        kernel = self.kernel.with_system(self.system_at(values))
        variables, status = kernel.trajectory(self.days, key)
        return variables, status == Status.OK

    def scope(self, values: Mapping[str, Any], days: Any) -> dict[str, Any]:
        """What the observations' expressions name on these days, to broadcast to `[day, place]`."""
        values = {**self.constants, **values}
        scope = {**values, "t": 1.0 * days[:, None]}
        for name in values:
            if name + BY_DAY in values:
                curve = jnp.asarray(values[name + BY_DAY])
                scope[name] = curve[days.clip(max=len(curve) - 1), None]
            elif name + BY_PLACE in values:
                scope[name] = values[name + BY_PLACE]
        return scope

    def predict(self, values: Mapping[str, Any], key: jax.Array) -> Prediction:
        variables, solved = self.run(values, key)
        scope = self.scope(values, np.arange(self.days + 1))
        rows = [observed.expected(variables, scope) for observed in self.observation_models]
        means, spreads = (jnp.concatenate(parts) for parts in zip(*rows, strict=True))
        return Prediction(means, spreads, solved & jnp.isfinite(means).all())

    def over_runs(
        self,
        one: Callable[[Any, Any, jax.Array], Any],
        subject: Any,
        values: Any,
        seeds: np.ndarray,
        advance: Callable[[float], object],
    ) -> Any:
        """`one(subject, value, key)` for each value and seed, in batches that suit these runs."""
        program = compiled(_batch, (one, subject, not self.is_random))
        size = batches.reusable_size(self.kernel, self.days, self.is_random)
        return batches.padded_map(program, size, values, seeds, advance=advance)

    def changing_head_count(self, values: Mapping[str, Any]) -> list[str]:
        """The unknowns that, at these values, give another number of agents than were laid out."""
        if not isinstance(self.kernel, AgentKernel | HybridKernel):
            return []
        system = self.kernel.system
        starts = reached(map(initial_key, system.model.parts), dict(system.formulas))
        hosts = np.isin(system.model.compartments, system.model.hosts)

        def gain(name: str) -> float:
            changed = system.with_values({name: values[name]})
            return abs(np.asarray(changed.initial() - system.initial())[hosts].sum(0)).max()

        return [n for n in self.names if {n, initial_key(n)} & starts and gain(n) > 1e-6]

    def excess_chance(self, model: ObservationModel, values: Mapping[str, Any]) -> str | None:
        """A sentence, if binomial reports have a chance above 1 at these values."""
        days = np.arange(self.days + 1)
        most = model.highest_reporting(days, self.scope(values, days)) if model.is_thinned else 0
        if most > 1 + 1e-9:
            return tr(
                "the binomial `reporting` of '{label}' is a chance, but it reaches {most:.3g}.",
                label=model.label,
                most=most,
            )
        return None

    @property
    def data(self) -> np.ndarray:
        return np.concatenate([observed.data for observed in self.observation_models])

    def split(self, *rows: Any) -> list[tuple[Any, ...]]:
        """Each observation model, with its own part of these arrays over rows."""
        edges = np.cumsum([0, *(len(observed.data) for observed in self.observation_models)])
        return [
            (observed, *(array[..., begin:end] for array in rows))
            for observed, begin, end in zip(self.observation_models, edges, edges[1:], strict=False)
        ]

    def log_densities(self, prediction: Prediction) -> jax.Array:
        """Of each row, constants included; NaN for a row without noise."""
        return jnp.concatenate(
            [
                density(observed.data, mean, spread)
                if (density := NOISES[observed.noise].log_density)
                else jnp.nan * mean
                for observed, mean, spread in self.split(prediction.means, prediction.spreads)
            ]
        )

    def variances(self, prediction: Prediction) -> list[Any]:
        parts = self.split(prediction.means, prediction.spreads)
        return [NOISES[observed.noise].variance(mean, spread) for observed, mean, spread in parts]

    def noisy(self, prediction: Prediction, rng: np.random.Generator) -> np.ndarray:
        """Data as they might be observed, from predictions on the host; NaN where a run failed."""
        solved = prediction.solved[..., None] & ~np.isnan(prediction.means)
        means, spreads = (np.where(solved, part, 1).clip(max=1e15) for part in prediction[:2])
        drawn = [NOISES[p.noise].draw(rng, m, s) for p, m, s in self.split(means, spreads)]
        return np.where(solved, np.concatenate(drawn, axis=-1), np.nan)


def _batch(work: tuple[Callable[..., Any], Any, bool], values: Any, seeds: jax.Array) -> Any:
    one, subject, adaptive = work
    return batches.over(
        lambda value, seed: one(subject, value, root_key(seed)), values, seeds, adaptive=adaptive
    )


def table_of(system: System, name: str) -> str:
    """Where a parameter that is given day by day keeps its values."""
    formulas = dict(system.formulas)
    return (formulas.get(base_key(name)) or formulas[name]).text


def _over_days(curve: Any, length: int) -> Any:
    return curve[np.minimum(np.arange(length), len(curve) - 1)]


def all_terms(
    observations: Sequence[Observation], setup: Setup, unknowns: Collection[str]
) -> list[dict[str, Expression]]:
    """Each observation's expressions. An unknown that the setup uses is never taken by default."""
    known = {*unknowns, *setup.parameters} - _mentioned(setup)
    several = len(observations) > 1
    return [terms_of(o, several * number, known) for number, o in enumerate(observations, 1)]


def _mentioned(setup: Setup) -> set[str]:
    """Every word that the setup might need a value for."""
    given = [*setup.resolved_parameters.values(), *setup.initial.values()]
    for each in (*setup.interventions, *setup.drift.values()):
        given += vars(each).values()
    for axis in setup.stratification.axes:
        given += [*axis.strata.layers, *axis.strata.sizes, *axis.strata.moves.values()]
    given += [each.mean for each in setup.traits.values()]
    given += [layer.name for layer in setup.grouping.layers] if setup.grouping else []
    words = re.findall(r"[^\W\d]\w*", " ".join(map(str, given)))
    return {*words, *setup.model.free_names, *setup.model.compartments}


def own_names(setup: Setup, terms: Sequence[Mapping[str, Expression]]) -> set[str]:
    """The names that the observations use and the model does not."""
    used = {name for each in terms for term in each.values() for name in term.names}
    return used - _mentioned(setup) - {*(setup.region.parameters if setup.region else ())}


def with_estimates(setup: Setup, values: Mapping[str, Any], left_out: Collection[str]) -> Setup:
    """The setup with these values in place, and without the names that only observations use."""
    changes: dict[str, Value] = {}
    for name, value in values.items():
        if name in left_out or np.ndim(value):
            continue
        changes[name] = float(value)
        if name + BY_DAY in values:
            curve = _over_days(values[name + BY_DAY], setup.days + 1)
            changes[name] = pd.Series(curve).rename_axis("day")
        elif name + BY_PLACE in values:
            local = np.asarray(values[name + BY_PLACE]).tolist()
            changes[name] = dict(zip(setup.places, local, strict=True))
    kept = {name: value for name, value in setup.parameters.items() if name not in left_out}
    return dataclasses.replace(setup, parameters=kept).with_values(changes)


def prepare(
    setup: Setup,
    engine: Engine,
    observations: Sequence[Observation],
    values: Mapping[str, Any],
    left_out: Collection[str],
) -> Simulator:
    """Prepare the engine at `values`, to run up to the last observed day, or else to the end."""
    setup = engine.completed(setup)
    terms = all_terms(observations, setup, values)
    typical = with_estimates(setup, values, left_out)
    given = {
        **(setup.region.columns if setup.region else {}),
        **setup.resolved_parameters,
        **values,
    }
    observation_models = []
    for number, (observation, own) in enumerate(zip(observations, terms, strict=True), 1):
        with within(f"observation {number}" if len(terms) > 1 else f"'{observation.label}'"):
            observation_models.append(bind(observation, typical, own, given))
    with warnings.catch_warnings():  # a search may start anywhere within wide bounds
        ignore_warnings_with(likely_mistakes.PER_YEAR)
        if values:
            ignore_warnings_with(ROUNDED)
        kernel = engine.prepare(typical)
    simulator = Simulator(
        kernel,
        tuple(observation_models),
        _constants(setup, terms, values, {n for each in observation_models for n in each.calendar}),
        tuple(name for name in values if name not in left_out and not np.ndim(values[name])),
        max(1, *(int(observed.ends.max()) for observed in observation_models))
        if observation_models
        else setup.days,
        engine.is_random,
    )
    for model in observation_models:
        is_fixed = not {*dict(model.terms)["reporting"].names} & {*values}
        if is_fixed and (excess := simulator.excess_chance(model, values)):
            raise InputError(f"{excess} Give a share, such as 0.7 for 70%.")
    return simulator


def _constants(
    setup: Setup,
    terms: Sequence[Mapping[str, Expression]],
    values: Mapping[str, Any],
    daily: Collection[str],
) -> dict[str, np.ndarray]:
    plain = {n: v for n, v in setup.resolved_parameters.items() if isinstance(v, numbers.Real)}
    offered: dict[str, Any] = {**(setup.region.columns if setup.region else {}), **plain}
    constants = {}
    for key, term in (pair for each in terms for pair in each.items()):
        for name in sorted(term.names):
            if name not in {*values, *offered, *daily, "t"}:
                hint = suggestion(name, [*values, *offered])
                mend = "Give it a value, or in a fit add it to `estimate`."
                raise InputError(
                    f"{key}: "
                    * (key != "spread")
                    + f"'{name}' is not an unknown, a number among the parameters or a column "
                    f"of the places. {hint if hint.endswith('?') else mend}"
                )
            if name in offered and name not in values:
                constants[name] = np.asarray(offered[name], float)
            varies = name in ("t", *daily) or {name + BY_DAY, name + BY_PLACE} & {*values}
            if key == "delay" and (varies or np.ndim(constants.get(name, 0))):
                raise InputError(f"a delay is one number, but '{name}' varies. Leave it out.")
    return constants
