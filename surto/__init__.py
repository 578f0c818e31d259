"""The application: scenario files in, output folders out. Each command is a function here.

Names load on first use, so that the command line starts before JAX does.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surto.commands.compare import compare
    from surto.commands.demo import demo
    from surto.commands.doctor import doctor
    from surto.commands.fit import fit
    from surto.commands.forecast import forecast
    from surto.commands.places import links
    from surto.commands.run import run
    from surto.output import Output, load_output
    from surto.scenario.bundled import example
    from surto.scenario.loading import load, load_cases
    from surto.scenario.root import Scenario
    from surto.starters import new
    from surto.studies.reproduce import reproduce

__all__ = [
    "Output",
    "Scenario",
    "compare",
    "demo",
    "doctor",
    "example",
    "fit",
    "forecast",
    "links",
    "load",
    "load_cases",
    "load_output",
    "new",
    "reproduce",
    "run",
]

_HOMES = {
    "Output": "output",
    "Scenario": "scenario.root",
    "compare": "commands.compare",
    "demo": "commands.demo",
    "doctor": "commands.doctor",
    "example": "scenario.bundled",
    "fit": "commands.fit",
    "forecast": "commands.forecast",
    "links": "commands.places",
    "load": "scenario.loading",
    "load_cases": "scenario.loading",
    "load_output": "output",
    "new": "starters",
    "reproduce": "studies.reproduce",
    "run": "commands.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surto' has no attribute '{name}'")
    return getattr(importlib.import_module(f"surto.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
