"""A setup with one of the agents' complications taken out."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import ClassVar

from agents import Agents
from agents.kernel.contacts import contact_flows
from agents.spaces.base import Space
from agents.spaces.groups.kinds import by_kind
from agents.town.mosquitoes.site_removal import SiteRemoval
from epimodels import (
    ComputeError,
    Detection,
    Erlang,
    Ode,
    Setup,
    Tracing,
    UndefinedError,
    Vaccination,
    r0,
)
from epimodels.analysis.r0_and_growth import R0_TAKES_MEANS
from epimodels.engines.base import LEAVES_OUT_NOISE, TAKES_MEANS, Engine, Kernel
from epimodels.interventions.base import Intervention
from epimodels.language.dwell_times import Timed
from epimodels.language.expressions import parse
from epimodels.support.errors import ignore_warnings_with, warn
from epimodels.system.setup import with_fewer
from epimodels.translation import tr
from metapop import Hybrid, Region


def is_ode(engine: Engine) -> bool:
    """A hybrid with neither agents nor a threshold is the ODE under another name."""
    return isinstance(engine, Ode) or (isinstance(engine, Hybrid) and not engine.is_random)


def space_of(engine: Engine) -> Space | None:
    return engine.space if isinstance(engine, Agents | Hybrid) else None


def both_r0(one: Setup, other: Setup) -> tuple[float, float] | None:
    """None unless each has an R0."""
    try:
        return r0(one), r0(other)
    except (UndefinedError, ComputeError):
        return None


def well_mixed(setup: Setup, engine: Engine) -> Setup:
    """The setup for a crowd that has as many contacts as the engine's, but with anyone at all.

    A rate per contact becomes one per person; without that, the ODE would be another epidemic.
    """
    setup = engine.completed(setup)
    if any(map(_follows_people, setup.interventions)):
        warn(tr("The ODE has no individuals, so it leaves out detection, tracing and rings."))
        setup = untraced(setup)
    if engine.mixing == "even":
        return setup
    if isinstance(engine, Agents) and engine.mixing == "per_contact":
        kernel = engine.prepare(setup)
        assert kernel.arena is not None
        # The dead keep their places, so contacts are shared among all, and not among the living.
        setup = with_contacts(setup, float(kernel.arena.mean_contacts()), over=kernel.size)
    if any(map(_needs_map, setup.interventions)):
        warn(tr("The ODE has no map, so it leaves out the interventions on sites or in an area."))
    unranked = [
        dataclasses.replace(each, priority="random") if isinstance(each, Vaccination) else each
        for each in setup.interventions
        if not _needs_map(each)
    ]
    setup = with_fewer(setup, unranked)
    return by_kind(setup) if setup.grouping else setup


def _follows_people(intervention: Intervention) -> bool:
    is_ring = isinstance(intervention, Vaccination) and intervention.ring
    return is_ring or isinstance(intervention, Detection | Tracing)


def untraced(setup: Setup) -> Setup:
    """The setup without test and trace. A ring's vaccine stays, with no doses, for its `V`."""
    kept = [
        dataclasses.replace(each, ring=False, stock=0) if _follows_people(each) else each  # type: ignore[call-arg]
        for each in setup.interventions
        if not isinstance(each, Detection | Tracing)
    ]
    return with_fewer(setup, kept) if len(kept) < len(setup.interventions) else setup


@dataclasses.dataclass(frozen=True)
class Alike(Engine):
    """An engine whose agents each have the mean of every rate, and not their own."""

    engine: Engine

    name: ClassVar[str] = "agents"

    def completed(self, setup: Setup) -> Setup:
        return self.engine.completed(setup)

    def prepare(self, setup: Setup) -> Kernel:
        return self._build(setup)

    def _build(self, setup: Setup) -> Kernel:
        kernel = self.engine.prepare(setup)
        return kernel.with_individuals(dataclasses.replace(kernel.individuals, heeds_traits=False))


def _needs_map(intervention: Intervention) -> bool:
    return isinstance(intervention, SiteRemoval) or intervention.area is not None


def with_contacts(setup: Setup, factor: float, over: float | str | None = None) -> Setup:
    """The setup with every infection from host to host multiplied, and its denominator set."""
    flows = list(setup.model.flows)
    for index in contact_flows(setup.model):
        flow = flows[index].changed(rate=parse(f"({flows[index].rate}) * {factor!r}"))
        flows[index] = flow if over is None else flow.changed(over=parse(over))
    return dataclasses.replace(setup, model=setup.model.changed(flows=tuple(flows)))


def mean_travel(setup: Setup) -> Setup:
    """The setup with no chance in its travel, so that its ODE is one smooth curve."""
    region = setup.region
    if not (isinstance(region, Region) and region.coupling and region.coupling.is_random):
        return setup
    return dataclasses.replace(setup, region=dataclasses.replace(region, random=False))


def has_noise(setup: Setup) -> bool:
    return bool(setup.drift) or any(flow.noise for flow in setup.model.flows)


def calm(setup: Setup) -> Setup:
    """The setup with its noise at 0. The names stay, as parameters must have a use."""
    flows = [f.changed(noise=f.noise and parse(f"0 * ({f.noise})")) for f in setup.model.flows]
    drift = {name: dataclasses.replace(d, sd=f"0 * ({d.sd})") for name, d in setup.drift.items()}
    return dataclasses.replace(setup, model=setup.model.changed(flows=tuple(flows)), drift=drift)


@contextlib.contextmanager
def ode_as_reference() -> Iterator[None]:
    """Where the ODE stands beside noisy runs, leaving out their noise and traits is the point."""
    with warnings.catch_warnings():
        ignore_warnings_with(LEAVES_OUT_NOISE, engine="ode")
        ignore_warnings_with(TAKES_MEANS)
        ignore_warnings_with(R0_TAKES_MEANS)
        yield


def timed_compartments(setup: Setup) -> list[str]:
    """The compartments whose durations agents count down, and an ODE can only approach."""
    return [name for name, stay in setup.model.durations if isinstance(stay, Timed)]


def exponential(setup: Setup) -> Setup:
    """The setup with those stays exponential, and as long on average. Erlang stages are kept."""
    stays = dict(setup.model.durations)
    plain = {name: Erlang(1, stays[name].mean) for name in timed_compartments(setup)}
    return dataclasses.replace(setup, model=setup.model.with_durations(**plain)) if plain else setup
