"""The application: scenario files in, output folders out. Each command is a function here.

Names load on first use, so that the command line starts before JAX does.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surto.jobs.compare import compare
    from surto.jobs.demo import demo
    from surto.jobs.doctor import doctor
    from surto.jobs.fit import fit
    from surto.jobs.places import links
    from surto.jobs.reproduce import reproduce
    from surto.jobs.run import run
    from surto.output import Output, load_output
    from surto.scenario.bundled import example
    from surto.scenario.loading import load
    from surto.scenario.root import Scenario
    from surto.starters import new

__all__ = [
    "Output",
    "Scenario",
    "compare",
    "demo",
    "doctor",
    "example",
    "fit",
    "links",
    "load",
    "load_output",
    "new",
    "reproduce",
    "run",
]

_HOMES = {
    "Output": "output",
    "Scenario": "scenario.root",
    "compare": "jobs.compare",
    "demo": "jobs.demo",
    "doctor": "jobs.doctor",
    "example": "scenario.bundled",
    "fit": "jobs.fit",
    "links": "jobs.places",
    "load": "scenario.loading",
    "load_output": "output",
    "new": "starters",
    "reproduce": "jobs.reproduce",
    "run": "jobs.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surto' has no attribute '{name}'")
    return getattr(importlib.import_module(f"surto.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
