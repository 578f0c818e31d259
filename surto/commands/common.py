"""What every job does: name its file in errors, collect warnings, and write a summary."""

import functools
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import metadata
from typing import Any

import xarray as xr

import epimodels
from agents.spaces.groups.kinds import by_kind
from epimodels import ModelWarning, Setup, running_on
from epimodels.analysis.r0_and_growth import check_mixing
from epimodels.engines.base import Engine
from epimodels.io.storage import FORMAT
from epimodels.support.errors import within
from epimodels.translation import in_language, tr
from surto.commands.data import with_data
from surto.output import Output
from surto.scenario.root import Scenario


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that holds the block's model warnings once it ends. Others pass on."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        yield messages
    for found in caught:
        if not issubclass(found.category, ModelWarning):
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
        elif str(found.message) not in messages:
            messages.append(str(found.message))


def job(work: Callable[[Scenario], Output]) -> Callable[[Scenario], Output]:
    """`framed`, for work that runs the scenario's model for its days."""

    @functools.wraps(work)
    def checked(scenario: Scenario) -> Output:
        scenario.check_keys("days", "model")
        return work(scenario)

    return framed(checked)


def framed(work: Callable[[Scenario], Output]) -> Callable[[Scenario], Output]:
    @functools.wraps(work)
    def within_frame(scenario: Scenario) -> Output:
        if not isinstance(scenario, Scenario):
            raise epimodels.InputError(f"expected a scenario: use surto.load({scenario!r}).")
        # What is wrong with a bare table names it already.
        named = nullcontext() if scenario.is_bare else within(scenario.file)
        spoken = in_language(scenario.language)
        with named, spoken, running_on(scenario.device), collected_warnings() as messages:
            output = work(scenario)
            output = with_data(output, scenario)
        output.summary["warnings"] += messages
        return output

    return within_frame


def fit_settings(scenario: Scenario) -> dict[str, Any]:
    """`estimate`, `method` and `engine`."""
    assert scenario.fit is not None
    with within("fit"):
        estimate, method = scenario.fit.unknowns(), scenario.fit.build_method()
    needs_chance = method.filters and "engine" not in scenario.model_fields_set
    engine = scenario.build_engine("counts" if needs_chance else None)
    return {"estimate": estimate, "method": method, "engine": engine}


def title_of(scenario: Scenario) -> str:
    return scenario.title or scenario.file.stem


def summarise(
    scenario: Scenario, setup: Setup, result: xr.Dataset, engine: Engine
) -> dict[str, Any]:
    """The keys of `summary.json` that every command writes. R0 is as `engine` mixes people."""
    resolved = scenario.model_dump(mode="json", by_alias=True, exclude_none=True)
    resolved |= {
        "engine": result.attrs["engine"],
        "replicates": result.sizes["replicate"],
        "parameters": {
            name: value
            for name, value in setup.resolved_parameters.items()
            if name not in scenario.series and name not in scenario.calendars
        },
        "initial": dict(setup.initial),
    }
    try:
        check_mixing(engine)
        r0: dict[str, Any] = {"r0": epimodels.r0(by_kind(setup) if setup.grouping else setup)}
        if setup.grouping:
            r0["r0_note"] = tr(
                "R0 is that of the groups' contact matrices; clustering is not counted."
            )
        elif setup.traits:
            r0["r0_note"] = tr(
                "R0 is that of people who mix evenly, and have the mean of each rate."
            )
        elif engine.mixing != "even":
            r0["r0_note"] = tr("R0 is that of people who mix evenly; the space is not counted.")
    except (epimodels.UndefinedError, epimodels.ComputeError) as reason:
        r0 = {"r0": None, "r0_note": tr("There is no R0: {reason}", reason=reason)}
    return provenance(result, scenario.seed) | r0 | {"scenario": resolved}


def provenance(result: xr.Dataset, seed: int) -> dict[str, Any]:
    """How a result was made."""
    return {
        "format": FORMAT,
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("surto", "jax", "diffrax", "numpy")},
        },
        "seed": seed,
        "device": result.attrs["device"],
        "step": result.attrs.get("dt"),
        "warnings": [],
    }
