"""The states in which a model rests, without the disease and with it."""

from dataclasses import dataclass

import jax
import numpy as np
import xarray as xr

from epimodels.analysis import next_generation
from epimodels.analysis.next_generation import Rows, to_blocks, with_blocks
from epimodels.analysis.roles import UndefinedError, roles_of
from epimodels.execution import results
from epimodels.support.errors import InputError
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.translation import tr

# In days. Beyond this, rounding would move totals that the model conserves.
LONGEST_STEP = 1e7
_MOST_STEPS = 400
# As shares of a place's inhabitants: a change per day, and a count, that pass for none.
_STILL, _NOBODY = 1e-13, 1e-7
_MOST_COUPLED_UNKNOWNS = 2000


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state in which the disease persists unchanged, as `endemic` returns it.

    Attributes:
        state: An `xarray.Dataset` with the count in each compartment, over any `place` and
            `stratum`. The dead stay as on day 0.
        eigenvalues: Those of the Jacobian there, per day, from the least stable down. The zeros of
            conserved totals are left out.
    """

    state: xr.Dataset
    eigenvalues: np.ndarray

    @property
    def stable(self) -> bool:
        """Whether small disturbances die away, as every eigenvalue has a negative real part."""
        return bool((self.eigenvalues.real < 0).all())

    def __repr__(self) -> str:
        totals = ", ".join(f"{name} {self.state[name].sum().item():.6g}" for name in self.state)
        return f"Equilibrium ({'stable' if self.stable else 'unstable'}): {totals}"


def disease_free(setup: Setup) -> xr.Dataset:
    """Find the state that each place settles in without the disease, at the rates of day 0.

    The infected of the initial state, and those immune from infection, count as susceptible. The
    vaccinated of day 0 stay so, and births, deaths and vectors settle.

    Args:
        setup: The model with its values, as a `Setup`.

    Returns:
        An `xarray.Dataset` with the count in each compartment, over any `place` and `stratum`.

    Raises:
        UndefinedError: If some fall ill without contact, the population does not settle, or nobody
            stays susceptible.
    """
    return _labelled(setup, free_counts(next_generation.baseline(setup)))


def endemic(setup: Setup) -> Equilibrium:
    """Find the equilibrium in which the disease persists, stable or not, at the rates of day 0.

    It finds one, where a model may have several.

    Args:
        setup: The model with its values, as a `Setup`. With linked places, it may have up to 2,000
            counts (places × strata × compartments).

    Returns:
        An `Equilibrium`, with its `state`, its `eigenvalues`, and whether it is `stable`.

    Raises:
        UndefinedError: If the disease dies out, or the population does not settle.
    """
    system = next_generation.baseline(setup)
    roles = roles_of(system.model)
    counts = start = np.asarray(next_generation.initial_counts(next_generation.isolated(system)))
    unknowns = to_blocks(counts, roles.living).size
    if system.coupling is not None and unknowns > _MOST_COUPLED_UNKNOWNS:
        raise InputError(
            f"the endemic equilibrium of linked places is found for up to "
            f"{_MOST_COUPLED_UNKNOWNS:,} counts, and this has {unknowns:,}. "
            "Leave out the travel to have each place's own."
        )
    # While some fall ill with no contact, no state is free of disease. Follow the one
    # equilibrium left as those sparks fade, and it cannot slip to the trivial one.
    step, held = 1e-2, _only_scales(system)
    found: np.ndarray | None = counts
    for spark in (*10.0 ** -np.arange(2, 13), 0.0):
        found = _settle(system, found, roles.living, held, spark, step)
        step = LONGEST_STEP
    if found is None:
        raise UndefinedError(tr("the population does not settle."))
    counts = found
    if not (counts[list(roles.infected)].sum((0, 2)) > 1e-9 * start.sum((0, 2))).any():
        raise UndefinedError(
            tr("the disease dies out: it spreads too little, or nothing renews the susceptible.")
        )
    slopes = _linearised(system, counts, roles.living, held)[2]
    used = _unknowns(system, roles.living, [True, False]).any(0)
    eigenvalues = np.linalg.eigvals(slopes[:, used][:, :, used]).ravel()
    eigenvalues = eigenvalues[abs(eigenvalues) > 1e-11 * abs(eigenvalues).max()]
    return Equilibrium(_labelled(setup, counts), eigenvalues[np.argsort(-eigenvalues.real)])


def free_counts(system: System) -> np.ndarray:
    """The disease-free equilibrium. Travel keeps each place's size, so it plays no part."""
    system, model = next_generation.isolated(system), system.model
    roles = roles_of(model)
    start = _before_disease(system)
    change = np.asarray(
        next_generation.drift_and_slopes(system, start, roles.well, np.zeros(()))[0]
    )
    if change[list(roles.infected)].any():
        raise UndefinedError(tr("some fall ill without contact, so no state is free of disease."))
    free = _settle(system, start, roles.well, _only_scales(system))
    if free is None:
        raise UndefinedError(tr("without the disease, the population does not settle."))
    hosts = [row for row in roles.susceptible if model.compartments[row] in model.hosts]
    if free[hosts].sum() < _NOBODY * start[hosts].sum():
        raise UndefinedError(
            tr(
                "without the disease, nobody stays susceptible: all die or are immunised in the "
                "end."
            )
        )
    return free


def _before_disease(system: System) -> np.ndarray:
    counts = np.asarray(next_generation.initial_counts(system))
    return np.stack(roles_of(system.model).before_disease(counts))


def _unknowns(system: System, rows: Rows, sides: list[bool]) -> np.ndarray:
    """`[place, unknown]`: which of a block are counts of hosts (true), or of vectors, there."""
    model, (places, strata) = system.model, system.shape
    of_hosts = [model.compartments[row] in model.hosts for row in rows]
    own = np.hstack([system.sides.mask(side, strata) & (side in sides) for side in of_hosts])
    return np.kron(np.eye(1 if system.coupling is None else places), own)


def _only_scales(system: System) -> bool:
    """Whether hosts change stratum, and grow or shrink at a pace that their number cannot alter.

    They then come to rest in their shares alone.
    """
    model, system = system.model, next_generation.isolated(system)
    if not any(flow.leads and flow.ends[0] in model.hosts for flow in model.flows):
        return False
    rows = roles_of(model).well
    now, drift, slopes = _linearised(system, _before_disease(system), rows, held=False)
    hosts = _unknowns(system, rows, [True])
    terms = slopes * (now * hosts)[:, None]
    return bool((hosts * abs(terms.sum(-1) - drift) <= 1e-9 * abs(terms).sum(-1)).all())


def _linearised(
    system: System, counts: np.ndarray, rows: Rows, held: bool, spark: float = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """These rows' blocks, change and Jacobian; if `held`, less each place's growth in hosts."""
    change, slopes = jax.device_get(
        next_generation.drift_and_slopes(system, counts, rows, np.asarray(spark, float))
    )
    now, drift = (to_blocks(array, rows).reshape(len(slopes), -1) for array in (counts, change))
    if not held:
        return now, drift, slopes
    hosts = _unknowns(system, rows, [True])
    sizes = np.maximum(now @ hosts.T, 1e-300)
    growth = drift @ hosts.T / sizes
    by_size = hosts @ slopes - growth[..., None] * hosts
    slopes = slopes - (growth @ hosts)[..., None] * np.eye(now.shape[1])
    slopes -= (now[..., None] * hosts.T / sizes[:, None]) @ by_size
    return now, drift - now * (growth @ hosts), slopes


def _settle(
    system: System,
    counts: np.ndarray | None,
    rows: Rows,
    held: bool,
    spark: float = 0,
    step: float = 1e-2,
) -> np.ndarray | None:
    """Take implicit steps of growing length, which keep conserved totals and end as Newton's
    method. A step that would leave a count negative is cut. None if no rest is reached."""
    if counts is None:
        return None
    groups = system.shape[0] if system.coupling is None else 1
    size = to_blocks(counts, rows).reshape(groups, -1).sum(1, keepdims=True)
    lengths = np.full((groups, 1, 1), step)
    for _ in range(_MOST_STEPS):
        now, drift, slopes = _linearised(system, counts, rows, held, spark)
        scale = np.maximum(size, now.sum(1, keepdims=True))
        if not (np.isfinite(slopes).all() and scale.max() < 1e30):
            return None
        # Fast rates leave more rounding in the drift.
        pace = np.maximum(1, 0.01 * abs(slopes).max((1, 2))[:, None])
        if (abs(drift) <= _STILL * pace * scale).all():
            return counts
        matrix = np.eye(now.shape[1]) / lengths - slopes
        after = now + np.linalg.solve(matrix, drift[..., None])[..., 0]
        sound = (after >= -1e-9 * now - 1e-15 * scale).all(1, keepdims=True)
        counts = with_blocks(counts, rows, np.where(sound, np.maximum(after, 0), now))
        lengths = np.minimum(lengths * np.where(sound, 3.1, 0.2)[..., None], LONGEST_STEP)
    return None


def _labelled(setup: Setup, counts: np.ndarray) -> xr.Dataset:
    flows = np.zeros((len(setup.system.model.flows), *counts.shape[1:]))
    named = setup.system.read(counts, flows)
    shape = (1, setup.days + 1, *counts.shape[1:])
    arrays = {name: np.broadcast_to(named[name], shape) for name in setup.system.model.parts}
    return results.build(setup, arrays, {}).isel(replicate=0, day=0, drop=True).copy(deep=True)
