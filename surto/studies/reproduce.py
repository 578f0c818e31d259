"""`surto reproduce`."""

import importlib
from types import ModuleType
from typing import Any

import xarray as xr

from epimodels import ComputeError
from epimodels.support import progress
from epimodels.support.errors import unknown, within
from surto.commands.common import collected_warnings
from surto.output import Output
from surto.report.page import Page
from surto.scenario.loading import Changes, checked, parse_changes
from surto.studies.study import Settings

STUDIES = ("bitencourt", "toledo", "moreira", "kaizer", "fabiano")


def reproduce(study: str | None = None, changes: Changes = ()) -> Output:
    """Rerun a thesis, and set what it published beside what is obtained.

    Args:
        study: `bitencourt`, `toledo`, `moreira`, `kaizer` or `fabiano`. With none, all five run,
            and the output's `parts` hold them by name.
        changes: Settings to replace. With all five, `kaizer.seed=2` changes one study, and
            `seed=2` every study that has that key.
    """
    if study is None:
        return _reproduce_all(parse_changes(changes))
    name = study.casefold()
    if name not in STUDIES:
        raise unknown("study", study, STUDIES)
    return _rerun(name, _settings(name, changes))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"surto.studies.{name}")


def _settings(name: str, changes: Changes) -> Settings:
    with within(name):
        return checked(_module(name).Settings, {}, changes)


def _rerun(name: str, settings: Settings) -> Output:
    with within(name), collected_warnings() as messages:
        output = _module(name).reproduce(settings)
    output.summary["warnings"] += messages
    return output


def _share_out(changes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The changes that each study takes."""
    keys = {name: _module(name).Settings.model_fields for name in STUDIES}
    shares: dict[str, dict[str, Any]] = {name: {} for name in STUDIES}
    for key, value in changes.items():
        first, _, rest = key.partition(".")
        takers = (
            {first: rest} if first in STUDIES else {s: key for s in STUDIES if first in keys[s]}
        )
        if not takers:
            raise unknown("key", first, sorted({*STUDIES}.union(*keys.values())))
        for name, own_key in takers.items():
            shares[name][own_key] = value
    return shares


def _reproduce_all(changes: dict[str, Any]) -> Output:
    settings = {name: _settings(name, own) for name, own in _share_out(changes).items()}
    parts: dict[str, Output] = {}
    failures: dict[str, str | None] = {}
    for count, name in enumerate(STUDIES, 1):
        progress.announce(f"{count}/{len(STUDIES)} Reproducing {name.title()}")
        try:
            parts[name] = _rerun(name, settings[name])
            failures[name] = parts[name].failure
        except ComputeError as error:  # one failed study must not cost the others
            failures[name] = str(error)
    failure = " ".join(f"{name}: {why}" for name, why in failures.items() if why) or None
    if not parts:
        raise ComputeError(failure)
    first = next(iter(parts.values())).summary
    summary = {key: first[key] for key in ("format", "versions", "seed", "device")} | {
        "warnings": [f"{n}: {w}" for n, part in parts.items() for w in part.summary["warnings"]],
        "passed": not failure,
        "studies": {name: {"passed": not why, "failure": why} for name, why in failures.items()},
    }
    passing = sum(not why for why in failures.values())
    page = Page(
        "The theses",
        f"{passing} of {len(STUDIES)} studies pass every check.",
        [f"{n.title()}: {parts[n].page.headline if n in parts else failures[n]}" for n in STUDIES],
        chapters=[part.page for part in parts.values()],
        credits=" ".join(dict.fromkeys(part.page.credits for part in parts.values())),
    )
    return Output(xr.Dataset(), summary, page, failure, parts=parts)
