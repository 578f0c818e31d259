"""How many steps a day a random engine needs."""

import math
import numbers
from collections.abc import Iterator

import jax
import numpy as np

from epimodels.binding import Setup
from epimodels.errors import InputError, warn
from epimodels.flows import Infection
from epimodels.stepping import Early, mean_field, whole_initial
from epimodels.system import System

MAX_STEPS_PER_DAY = 86_400
_FINEST_DEFAULT = 256
# Shares of a compartment's peak. In a space the error is first order, and dearer to remove.
_TOLERANCE = 0.01
_LOCAL_TOLERANCE = 0.02
# In the chance that an outbreak dies out.
_EXTINCTION_TOLERANCE = 0.002


def steps_per_day(
    setup: Setup, dt: float | None, local: tuple[int, ...] = (), system: System | None = None
) -> int:
    """The steps in a day for `dt`; with none given, the fewest that are accurate for this setup.

    `local` lists the infections that a space decides; `system` stands in for the setup's.
    """
    if dt is not None:
        return _steps_for(dt)
    for steps, error in _errors(system or setup.system, setup.days, local):
        if error <= (_LOCAL_TOLERANCE if local else _TOLERANCE):
            return steps
    warn(
        f"Even {steps} steps a day leave an error of about {error:.0%} of the peak: "
        "some rate is very high. Give a smaller dt."
    )
    return steps


def _errors(system: System, days: int, local: tuple[int, ...]) -> Iterator[tuple[int, float]]:
    """For 1, 2, 4... steps a day, a bound on the error: twice the change on halving the step."""
    model = system.model
    seen = [[model.index(part) for part in parts] for parts in model.parts.values()]

    def curves(steps: int) -> np.ndarray | None:
        run = mean_field(system, days, steps, local)
        return None if run.status.any() else np.stack([run.counts[:, at].sum(1) for at in seen], 1)

    steps, coarse = 1, curves(1)
    while steps <= _FINEST_DEFAULT:
        fine = curves(2 * steps)
        if fine is None:
            yield steps, 0.0  # the run itself will name the bad rate
        elif coarse is None:
            yield steps, math.inf
        else:
            with np.errstate(all="ignore"):
                yield steps, 2 * float((np.abs(fine - coarse) / np.maximum(fine.max(0), 1)).max())
        steps, coarse = 2 * steps, fine


def _steps_for(dt: float) -> int:
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < dt <= 1:
        raise InputError(f"dt must be above 0 and at most 1, as results are daily; not {dt!r}.")
    if dt * MAX_STEPS_PER_DAY < 0.99:
        raise InputError(f"dt = {dt:g} is under a second. Give a longer step.")
    steps = round(1 / dt)
    if abs(steps * dt - 1) > 0.01:
        raise InputError(f"dt = {dt:g} does not divide a day. The nearest that does is 1/{steps}.")
    return steps


def early_steps(setup: Setup, steps: int) -> Early | None:
    """Finer steps while cases are few, if `steps` would bias the chance of dying out.

    A step that is accurate for the mean has too little variance for a lone case. With n cases that
    infect at b and end at d, the chance q^n, q = d / b, is short by about n q^n (b - d) dt.
    """
    model = setup.system.model
    rows = [model.index(name) for name in model.infected]
    seeds = whole_initial(setup)[rows].sum()
    mean = mean_field(setup.system, setup.days, steps)
    cases = np.r_[seeds, mean.counts[:, rows].sum((1, 2, 3))]
    peak = int(np.argmax(cases))
    if not seeds or not peak or mean.status.any():
        return None
    span = min(peak, int(np.argmax(cases >= min(20 * seeds, cases[peak]))))
    new = mean.flows[:span, [isinstance(flow, Infection) for flow in model.flows]].sum()
    growth = cases[span] - seeds
    if not 0 < growth < new:
        return None
    sizes = np.arange(1, 1000)
    bias = sizes * (1 - growth / new) ** sizes * growth / np.trapezoid(cases[: span + 1])
    risky = sizes[bias / steps > _EXTINCTION_TOLERANCE]
    if not len(risky) or seeds > risky.max():
        return None
    finer = min(math.ceil(bias[seeds - 1 :].max() / _EXTINCTION_TOLERANCE), _FINEST_DEFAULT)
    return Early(*jax.device_put((max(finer, steps), int(risky.max()), peak)))
