"""A setup with one of the agents' complications taken out."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator

from agents import Agents
from agents.kernel.transition_thresholds import contact_flows
from agents.spaces.base import Space
from agents.town.mosquitoes.site_removal import SiteRemoval
from epimodels import ComputeError, Erlang, Ode, Setup, UndefinedError, Vaccination, r0
from epimodels.engines.base import Engine
from epimodels.interventions.base import Intervention
from epimodels.language.dwell_times import Timed
from epimodels.language.expressions import parse
from epimodels.support.errors import warn
from metapop import Hybrid, Region


def is_ode(engine: Engine) -> bool:
    """A hybrid with neither agents nor a threshold is the ODE under another name."""
    return isinstance(engine, Ode) or (isinstance(engine, Hybrid) and not engine.is_random)


def space_of(engine: Engine) -> Space | None:
    return engine.space if isinstance(engine, Agents) else None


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
    if engine.mixing == "even":
        return setup
    if isinstance(engine, Agents) and engine.mixing == "per_contact":
        kernel = engine.prepare(setup)
        assert kernel.arena is not None
        # The dead keep their places, so contacts are shared among all, and not among the living.
        setup = with_contacts(setup, float(kernel.arena.mean_contacts()), over=kernel.size)
    if any(map(_needs_map, setup.interventions)):
        warn("The ODE has no map, so it leaves out the interventions on sites or in an area.")
    unranked = [
        dataclasses.replace(each, priority="random") if isinstance(each, Vaccination) else each
        for each in setup.interventions
        if not _needs_map(each)
    ]
    return dataclasses.replace(setup, interventions=unranked)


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
    """Where the ODE stands beside noisy runs, leaving out their noise is the point."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The ode engine leaves out the noise")
        yield


def timed_compartments(setup: Setup) -> list[str]:
    """The compartments whose durations agents count down, and an ODE can only approach."""
    return [name for name, stay in setup.model.durations if isinstance(stay, Timed)]


def exponential(setup: Setup) -> Setup:
    """The setup with those stays exponential, and as long on average. Erlang stages are kept."""
    stays = dict(setup.model.durations)
    plain = {name: Erlang(1, stays[name].mean) for name in timed_compartments(setup)}
    return dataclasses.replace(setup, model=setup.model.with_durations(**plain)) if plain else setup
