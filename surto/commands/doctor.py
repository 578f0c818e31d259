"""`surto doctor`: what is installed, and whether each engine works on each device."""

import platform
import shutil
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import epimodels
import metapop
from agents import Agents, Lots, Network, Plane, Town, graphs
from epimodels import Birth, Death, Flow, Infection, Model, Setup
from epimodels.engines.base import Engine
from epimodels.execution import results
from epimodels.support import machines, progress

_LIBRARIES = "surto jax jaxlib diffrax equinox numpyro numpy scipy pandas xarray matplotlib"
_DAYS, _RUNS, _RECOVERY = 10, 100, 0.1
# A sound device makes under 40 tests, and so fails one in fewer than 1 in 2,500 checkups.
_CHANCE, _ODE_TOLERANCE = 1e-5, 1e-6

_SIR = epimodels.catalogue.sir
_FEVER = Model(
    Infection("S", "I", "beta", by="Iv", over="S + I + R", name="infection"),
    Flow("I", "R", "gamma"),
    Birth("Sv", "0.1 * (S + I + R)"),
    Infection("Sv", "Iv", "beta", by="I", over="S + I + R"),
    *(Death(mosquitoes, 0.1) for mosquitoes in ("Sv", "Iv")),
    populations={"people": ["S", "I", "R"], "mosquitoes": ["Sv", "Iv"]},
    hosts="people",
)


def _outbreak(people: int, model: Model = _SIR, **more: Any) -> Setup:
    start = {"S": people - people // 10, "I": people // 10}
    start |= {"Sv": people} if model is _FEVER else {}
    return Setup(model, {"beta": 0.3, "gamma": _RECOVERY}, start, days=_DAYS, **more)


def _two_towns(people: int) -> Setup:
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [30]}), places)
    return _outbreak(people // 2, region=metapop.Region(places, links))


_TRIALS: dict[str, Callable[[], tuple[Setup, Engine]]] = {
    "ODE": lambda: (_outbreak(10_000), epimodels.Ode()),
    "Counts": lambda: (_outbreak(10_000), epimodels.Counts(dt=1)),
    "Gillespie": lambda: (_outbreak(1000), epimodels.Gillespie()),
    "Agents, well mixed": lambda: (_outbreak(100_000), Agents(dt=1)),
    "Agents on lots": lambda: (_outbreak(20_000), Agents(Lots(4, 50, 50), dt=1)),
    "Agents on a network": lambda: (
        _outbreak(20_000),
        Agents(Network(graphs.erdos_renyi(20_000, 6)), dt=1),
    ),
    "Agents on the plane": lambda: (_outbreak(10_000), Agents(Plane(100, 100, 1), dt=1)),
    "Agents in a town": lambda: (_outbreak(1000, _FEVER), Agents(Town())),
    "Agents who travel": lambda: (_two_towns(20_000), Agents(dt=1)),
    "Hybrid": lambda: (_two_towns(20_000), metapop.Hybrid(["A"], dt=1)),
}


@dataclass(frozen=True, eq=False, repr=False)
class Checkup:
    """What `doctor` found.

    Attributes:
        versions: Of Python, surto and its main libraries.
        devices: The name and kind of each, and of all of one kind where there are several.
        trials: A row for each `device` and `engine`: `people`, the `first_seconds` with
            compiling, `runs_per_second` after it, whether it `passed`, and any `fault`.
    """

    versions: dict[str, str]
    devices: dict[str, str]
    trials: pd.DataFrame

    @property
    def failure(self) -> str | None:
        """Which trials failed, if any did."""
        failed = self.trials[~self.trials["passed"]]
        names = "; ".join(failed["engine"] + " on " + failed["device"])
        return f"these trials failed: {names}. Do not rely on them there." if names else None

    def __repr__(self) -> str:
        lines = [", ".join(" ".join(pair) for pair in self.versions.items()), platform.platform()]
        for device, kind in self.devices.items():
            lines += ["", f"{f'{device} ({kind})':<22} {'People':>8} {'First':>7} {'Runs/s':>9}"]
            for row in self.trials[self.trials["device"] == device].itertuples():
                figures = f"{row.people:8,} {row.first_seconds:5.1f} s {row.runs_per_second:9,.0f}"
                verdict = "ok" if row.passed else f"FAILED: {row.fault}"
                lines.append(f"  {row.engine:<20} {figures}  {verdict}")
        lines += [
            "",
            f"Runs last {_DAYS} days. First: the first call, with compiling. Runs/s: a later one.",
            "Recoveries are checked against their exact law.",
        ]
        if len(self.devices) > 1:
            lines.append("Outbreaks are checked against those of the first CPU.")
        if not any(name.startswith("gpu") for name in self.devices):
            driver = shutil.which("nvidia-smi")
            mend = ' An NVIDIA driver is here: install the extra "cuda".' if driver else ""
            lines.append(f"JAX finds no GPU, so none was tried.{mend}")
        return "\n".join(lines)


class _Sample(NamedTuple):
    outbreaks: xr.Dataset
    recoveries: xr.Dataset  # the same, with no transmission
    first_seconds: float
    runs_per_second: float


def doctor() -> Checkup:
    """Try each engine on each device, as `surto doctor` does. It takes about a minute a device.

    Returns:
        A checkup to print, with `versions`, `devices`, the table `trials`, and `failure`, which is
        None if all passed.
    """
    versions = {"Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES.split()}
    devices, rows = _devices(), []
    with progress.bar("Trying each engine", len(_TRIALS) * len(devices)) as advance:
        for name, make in _TRIALS.items():
            (setup, engine), reference = make(), None
            people = round(float(setup.system.initial()[:3].sum()))
            for number, device in enumerate(devices):
                try:
                    found = _sample(setup, engine, device, seed=number)
                    reference = reference if number else found
                    fault = _unlike_the_law(found.recoveries, engine.is_random)
                    fault = fault or (_unlike(found, reference) if number else None)
                    speeds = found.first_seconds, found.runs_per_second
                except Exception as error:  # whatever stops one engine, the others are still tried
                    fault = f"{type(error).__name__}: {str(error).strip()[:300]}".splitlines()[0]
                    speeds = np.nan, np.nan
                rows.append((device, name, people, *speeds, fault is None, fault))
                advance(1)
    columns = ["device", "engine", "people", "first_seconds", "runs_per_second", "passed", "fault"]
    return Checkup(versions, devices, pd.DataFrame(rows, columns=columns))


def _devices() -> dict[str, str]:
    """Each device's kind by its name, and then each platform whose devices can share a batch."""
    alone = {name: device.device_kind for name, device in machines.all_devices().items()}
    counts = Counter(name.partition(":")[0] for name in alone)
    return alone | {name: f"all {count}" for name, count in counts.items() if count > 1}


def _sample(setup: Setup, engine: Engine, device: str, seed: int) -> _Sample:
    def timed(which: Setup) -> tuple[xr.Dataset, float]:
        began = time.perf_counter()
        runs = epimodels.run(which, engine, replicates=_RUNS, seed=seed)
        return results.total(runs), time.perf_counter() - began

    with machines.running_on(device), progress.quiet():
        outbreaks, first = timed(setup)
        recoveries, _ = timed(setup.with_values({"beta": 0.0}))
        _, seconds = timed(setup)
    return _Sample(outbreaks, recoveries, first, outbreaks.sizes["replicate"] / seconds)


def _unlike_the_law(runs: xr.Dataset, is_random: bool) -> str | None:
    """With no transmission, each case is still ill at the end with a chance that is known."""
    before, after = (float(runs["I"][:, day].sum()) for day in (0, -1))
    chance = np.exp(-_RECOVERY * _DAYS)
    spread = stats.norm.isf(_CHANCE / 2) * np.sqrt(chance * (1 - chance) / before)
    if abs(after / before - chance) <= (spread if is_random else _ODE_TOLERANCE):
        return None
    return f"{after / before:.4%} of cases stay ill, where {chance:.4%} should."


def _unlike(found: _Sample, reference: _Sample | None) -> str | None:
    if reference is None:
        return "the CPU gave nothing to compare it with."
    for name in "S", "I":
        ours, theirs = (sample.outbreaks[name].values[:, -1] for sample in (found, reference))
        if len(ours) == 1:
            alike = np.allclose(ours, theirs, rtol=_ODE_TOLERANCE)
        else:
            alike = stats.ks_2samp(ours, theirs, method="asymp").pvalue >= _CHANCE
        if not alike:
            shown = [f"{each.mean():,.1f} (SD {each.std():,.1f})" for each in (ours, theirs)]
            return f"{name} ends at {shown[0]}, and on the CPU at {shown[1]}."
    return None
