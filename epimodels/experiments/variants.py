"""Named variants of one setup, run on shared random numbers."""

import dataclasses
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.engines.base import Engine, Kernel, check_run
from epimodels.engines.stochastic.time_step import on_one_step
from epimodels.execution.ensemble import run
from epimodels.expansion.values import Value
from epimodels.interventions import Intervention
from epimodels.support.errors import InputError, within
from epimodels.system.setup import Setup, without_traits

BASELINE = "baseline"

Difference = Intervention | Mapping[str, Value]
Variant = Difference | Iterable[Difference] | Setup


def run_variants(
    setup: Setup,
    engine: Engine,
    variants: Mapping[str, Variant],
    *,
    replicates: int = 1,
    seed: int = 0,
) -> xr.Dataset:
    """Run a setup beside some variants of it, to compare plans or assumptions.

    All share one seed and one step, the finest that any of them needs, so that replicate k meets
    the same chance in each. `averted` then tells what each variant gains.

    Args:
        setup: The `Setup` of the baseline.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        variants: Each variant by its name. It is a dict of values to change, an intervention to
            add, a list of those, or another `Setup` with the same days, start, places and strata.
        replicates: How many runs to make of each. Where nothing is random, there is one.
        seed: The seed of the random numbers, which all variants share.

    Returns:
        An `xarray.Dataset` as `run` gives it, with the further dimension `variant`, which begins
        with `"baseline"`. What a variant lacks, such as `doses`, is 0; a drift's factor is 1.

    Example:
        >>> from epimodels import Ode, Setup, catalogue, run_variants
        >>> setup = Setup(catalogue.sir, {"beta": 0.4}, {"S": 990, "I": 10}, days=60)
        >>> runs = run_variants(setup, Ode(), {"masks": {"beta": 0.25}})
        >>> runs.variant.values.tolist()
        ['baseline', 'masks']
    """
    (engine, setups), runs = on_shared_step(setup, engine, variants), []
    for name, each in setups.items():
        with within(f"variant '{name}'"):
            runs.append(run(each, engine, replicates=replicates, seed=seed))
    return _stacked(runs, list(setups))


def on_shared_step(
    setup: Setup, engine: Engine, variants: Mapping[str, Variant]
) -> tuple[Engine, dict[str, Setup]]:
    """The engine on the step that suits them all, and each one's setup."""
    setup = check_run(setup, engine)
    if not isinstance(variants, Mapping) or not variants:
        raise InputError('name each variant, as in {"masks": Change("beta", factor=0.7)}.')
    setups = {BASELINE: setup}
    for name, variant in variants.items():
        with within(f"variant '{name}'"):
            if name == BASELINE or not isinstance(name, str):
                raise InputError(f"give it a name in text, other than '{BASELINE}'.")
            setups[name] = engine.completed(_varied(setup, variant))

    def prepared(name: str) -> Kernel:
        with nullcontext() if name == BASELINE else within(f"variant '{name}'"):
            return engine.prepare(setups[name])

    return on_one_step(engine, map(prepared, setups)), setups


def _varied(setup: Setup, variant: Any) -> Setup:
    if isinstance(variant, Setup):
        if _span(variant) != _span(setup):
            raise InputError("give it the days, start, places and strata of the baseline.")
        return variant
    for change in variant if isinstance(variant, list | tuple) else [variant]:
        if isinstance(change, Intervention):
            setup = dataclasses.replace(setup, interventions=(*setup.interventions, change))
        elif isinstance(change, Mapping):
            setup = without_traits(setup, change).with_values(change)
        else:
            raise InputError(f"expected an intervention or a dict of values, not {change!r}.")
    return setup


def _span(setup: Setup) -> tuple[object, ...]:
    strata = [(whole.of_hosts, whole.names) for whole in setup.stratification.wholes]
    return setup.days, setup.first_date, setup.places, strata


def _absent(variable: xr.DataArray) -> xr.DataArray:
    return xr.full_like(variable, variable.attrs.get("kind") == "factor")


def _stacked(runs: list[xr.Dataset], names: list[str]) -> xr.Dataset:
    every = {name: result[name] for result in runs for name in result}
    filled = [
        result.assign({name: _absent(v) for name, v in every.items() if name not in result})
        for result in runs
    ]
    labels = pd.Index(names, name="variant", dtype=object)
    return xr.concat(filled, labels, coords="minimal", compat="override", join="exact")
