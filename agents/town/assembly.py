"""Turns a town's plan and a setup into the arrays of its kernel."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from agents.kernel.states import state_table
from agents.kernel.step import AgentKernel
from agents.town.kernel import TownKernel
from agents.town.map.plan import Plan
from agents.town.mosquitoes import climate
from agents.town.mosquitoes.adults import NEAR_BUILDINGS, NEAR_SITES, Swarm, swarm_layout
from agents.town.mosquitoes.breeding_sites import Sites
from agents.town.mosquitoes.ecology import Ecology, adults_a_day, deaths_of_adults
from agents.town.people.clinics import Care, sickrooms
from agents.town.people.routine import HOURS, STEPS_A_DAY, Routine
from agents.town.roles import biting_rate, roles_of
from agents.town.settings import Clinics, Mosquitoes, People
from epimodels.engines.stochastic.stepping import whole_initial
from epimodels.expansion.values import dependents
from epimodels.language.expressions import parse
from epimodels.language.flows import Dose
from epimodels.support.compiling import quick_jit
from epimodels.support.errors import InputError, check_known, unknown, warn, within
from epimodels.support.limits import check_memory
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.translation import tr

_GOLDEN = (math.sqrt(5) - 1) / 2


def routine(plan: Plan, people: People, setup: Setup) -> Routine:
    model = setup.timed_system.model
    return Routine(
        buildings=plan.residents.buildings.astype(np.int32),
        on_street=(plan.residents.minutes / (60 * HOURS)).astype(np.float32),
        age=plan.residents.age,
        spots=plan.map.centres.T.astype(np.float32),
        outings=jax.device_put(np.float64(people.outings)),
        first_weekday=np.asarray(setup.first_date.weekday() if setup.first_date else 0),
        living=tuple(state not in (None, *model.dead) for state in state_table(model).states),
    )


def _check_individuals(system: System) -> None:
    if system.plan.detections:
        raise InputError(
            "a town's ill follow its own rules, and take no Detection. Use a Quarantine, or groups."
        )
    for flow in (flow for flow in system.model.flows if flow.source not in system.model.hosts):
        if any(map(system.is_personal, flow.expressions)):
            raise InputError(
                f"flow '{system.model.visible(flow.name)}' names a trait, but a town's mosquitoes "
                "take all people alike. Name it in the people's own rates, or use another space."
            )


def kernel(
    plan: Plan,
    setup: Setup,
    hosts: AgentKernel,
    habits: Mosquitoes,
    clinics: Clinics,
    weather: tuple[np.ndarray | None, np.ndarray],
    has_rain: bool,
    seed: int,
) -> TownKernel:
    system = hosts.system
    _check_individuals(system)
    ecology = _ecology(plan, habits, setup, system, *weather)
    begins = HOURS * np.arange(STEPS_A_DAY)
    hours = np.diff(np.clip([begins, begins + HOURS], habits.active[0], habits.active[1]), axis=0)[
        0
    ]
    slots = _slots(habits, ecology, setup, system)
    built = TownKernel(
        **{field.name: getattr(hosts, field.name) for field in dataclasses.fields(hosts)},
        ecology=ecology,
        swarm=_swarm(plan, habits, system, ecology, slots, int(np.count_nonzero(hours))),
        sites=_sites(plan, habits, ecology, has_rain, seed),
        care=_care(plan, clinics, system),
        traps=plan.traps,
        trapping=np.asarray(habits.trapping, float),
        activity=hours / hours.sum(),
        other_blood=np.asarray(habits.other_blood, float),
    )
    arrays, rest = eqx.partition(built, eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)


def _ecology(
    plan: Plan,
    habits: Mosquitoes,
    setup: Setup,
    system: System,
    temperature: np.ndarray | None,
    rain: np.ndarray,
) -> Ecology:
    model, roles = system.model, roles_of(system.model)
    zone, masks = _zones(plan, system)
    with within("the mosquitoes' bites"):
        bites = biting_rate(model) if habits.bites is None else parse(habits.bites)
        known = [*system.values, *dict(system.formulas), *model.state_names, "t"]
        for name in sorted(bites.names - {*known}):
            raise unknown("parameter", name, [n for n in known if n.isidentifier() and n[0] != "_"])
    laws = dict.fromkeys(roles.larval_deaths, "larval_death")
    laws |= {i: "incubation" for i in roles.adult_exits if model.flows[i].source in model.infected}
    laws |= dict.fromkeys(deaths_of_adults(system, roles), "adult_death")
    thermal = dependents({"temperature"}, system.formulas)
    # What an intervention adds, such as spraying, keeps its rate in any weather.
    natural = {"", *setup.model.counted}
    paced = [
        (index, law)
        for index, law in laws.items()
        if model.visible(model.flows[index].name) in natural
        and not model.flows[index].rate.names & thermal
    ]
    capacity = (
        None if habits.capacity is None else np.asarray(habits.capacity * len(plan.sites), float)
    )
    return Ecology(
        temperature, rain, zone, masks, capacity, int(zone.max()) + 1, bites, tuple(paced)
    )


def _zones(plan: Plan, system: System) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each building's zone, and for each value that marks an area, the zones in it."""
    model, roles = system.model, roles_of(system.model)
    marked = {name: area for name, area in system.plan.areas if area is not None}
    for area in marked.values():
        check_known("area of the town:", area, plan.areas)
    local = dependents(marked, system.formulas)
    for index, flow in enumerate(model.flows):
        by_area = isinstance(flow, Dose) or index in roles.to_people
        if flow.ends[0] in model.hosts and not by_area and flow.rate.names & local:
            raise InputError(
                f"an intervention with an area changes the flow '{model.visible(flow.name)}'. Only "
                "doses, bites and the mosquitoes' rates can differ by area. Remove `area`."
            )
    inside = np.column_stack([np.ones(len(plan.map)), *(plan.areas[a] for a in marked.values())])
    kinds, zone = np.unique(inside, axis=0, return_inverse=True)
    return zone.astype(np.int32), {name: kinds[:, [i]] for i, name in enumerate(marked, 1)}


@quick_jit
def _outlook(ecology: Ecology, system: System, noons: jax.Array) -> tuple[jax.Array, ...]:
    """For each day, and its most favourable zone: emergence, adults' death rate, and bites."""
    model, roles = system.model, roles_of(system.model)

    def total(rates: dict[int, jax.Array], flows: Any, source: str) -> jax.Array:
        own = (rates[index] for index in flows if model.flows[index].source == source)
        return sum(own, jnp.zeros(1)).min()

    def on(t: jax.Array) -> tuple[jax.Array, ...]:
        now, deaths = ecology.at(system, t, system.initial()), deaths_of_adults(system, roles)
        larval = [total(now.rates, roles.larval_deaths, name) for name in roles.larvae]
        adult = [total(now.rates, deaths, name) for name in roles.adults]
        each = adults_a_day(
            climate.aquatic_days(now.temperature), jnp.stack(larval or [now.larval_death]).min()
        )
        return each * ecology.places(system, t).max(), jnp.stack(adult).min(), now.bites.max()

    return jax.vmap(on)(noons)


def _slots(habits: Mosquitoes, ecology: Ecology, setup: Setup, system: System) -> int:
    """Room for the adults that sites would yield if they were always full."""
    noons = np.arange(setup.days) + 0.5
    emergence, death, bites = jax.device_get(_outlook(ecology, system, noons))
    if bites.max() > 1:
        warn(
            tr(
                "A female takes one blood meal a day at most, not {most:.3g}. Each bite is made "
                "more infectious instead, which keeps the model's rates of infection.",
                most=bites.max(),
            )
        )
    slots: float | None = habits.slots
    if slots is None:
        roles, first = roles_of(setup.system.model), whole_initial(setup).sum((1, 2))
        alive, larvae = (
            sum(first[setup.system.model.index(name)] for name in names)
            for names in (roles.adults, roles.larvae)
        )
        most = alive + larvae
        for born, dying in zip(emergence, death, strict=True):
            alive = alive * math.exp(-dying) + born
            most = max(most, alive + larvae * math.exp(-dying))
            larvae *= math.exp(-dying)
        slots = 1.1 * most + 8 * math.sqrt(most) + 64
    check_memory(int(min(slots, 1e18)), 48, "mosquitoes", "Lower their number or their capacity.")
    return int(slots)


def _nearest(points: np.ndarray, count: int, reach: float) -> np.ndarray:
    """`[point, count]`: the nearest within reach, itself included, repeated if they are few."""
    gaps, near = scipy.spatial.KDTree(points).query(points, count)
    within_reach = (gaps <= reach).sum(1, keepdims=True)
    return np.take_along_axis(near, np.arange(count) % within_reach, 1).astype(np.int32)


def _swarm(
    plan: Plan, habits: Mosquitoes, system: System, ecology: Ecology, slots: int, active_steps: int
) -> Swarm:
    centres = plan.map.centres
    return Swarm(
        where=centres.T.astype(np.float32),
        near_buildings=_nearest(centres, NEAR_BUILDINGS, habits.range).ravel(),
        site_building=plan.sites.astype(np.int32),
        near_sites=_nearest(centres[plan.sites], NEAR_SITES, habits.range).ravel(),
        zone=ecology.zone,
        mating=jax.device_put(np.float64(habits.mating)),
        moving=np.asarray(habits.moves / active_steps, np.float32),
        reach=np.asarray(habits.range, np.float32),
        layings=np.asarray(habits.layings, np.int32),
        model=system.model,
        layout=swarm_layout(system.model, len(plan.sites), len(centres)),
        size=slots,
    )


def _sites(plan: Plan, habits: Mosquitoes, ecology: Ecology, rains: bool, seed: int) -> Sites:
    rng, count = np.random.default_rng([seed, 1]), len(plan.sites)
    depth = rng.uniform(habits.depths[0], habits.depths[1], count)
    watered = rng.permutation(count) < round(habits.watered * count)
    return Sites(
        zone=ecology.zone[plan.sites],
        depth=np.where(watered | (not rains), 0, depth),
        lot=(0.5 + _GOLDEN * np.arange(count)) % 1,
        evaporation=np.asarray(habits.evaporation, float),
        eggs_a_laying=np.asarray(habits.clutch * habits.females / habits.layings),
    )


def _care(plan: Plan, clinics: Clinics, system: System) -> Care:
    clinic = plan.residents.clinic.astype(np.int32)
    queue, effect = np.argsort(clinic, kind="stable"), (clinics.speed, clinics.lethality)
    with within("clinics"):
        ill, bedridden = sickrooms(system.model, clinics)
        limits: dict[str, Any] = {
            name: plan.clinic_limit(name, getattr(clinics, name))
            for name in ("beds", "visits", "vaccines")
        }
    return Care(
        clinic=clinic,
        queue=queue.astype(np.int32),
        place_in_queue=np.argsort(queue).astype(np.int32),
        bounds=np.searchsorted(clinic[queue], np.arange(len(plan.uses["clinic"]) + 1)),
        seeking=jax.device_put(np.float64(clinics.seeking)),
        effect=None if effect == (1, 1) else np.array(effect, float),
        ill=ill,
        bedridden=bedridden,
        **limits,
    )
