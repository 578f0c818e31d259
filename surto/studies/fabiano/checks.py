"""The thesis has no results, so the town is held to its equations and to its own books."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from agents import Agents
from agents.bit_packing.random_bits import RandomBits
from agents.town import Mosquitoes, Survey, Town
from agents.town.kernel import TownKernel
from agents.town.mosquitoes.adults import HostsAvailable, Phase
from agents.town.mosquitoes.breeding_sites import Brood
from agents.town.people.routine import STEPS_A_DAY
from epimodels import Ode, Setup, catalogue, run
from epimodels.execution import results
from epimodels.support.random_keys import root_key

_EGGS = 10**6
_FOLLOWED_DAYS = 10, 50  # for eggs to ripen, and to become adults


def one_building(slots: int | None = None) -> Agents:
    """Everyone and every site in one place at 25 °C, and no wait for a mate: Zhao's premises."""
    return Agents(Town(1, mosquitoes=Mosquitoes(mating=1, slots=slots)))


def well_mixed(people: int, mosquitoes: float, replicates: int, seed: int) -> list[xr.Dataset]:
    """The town in one building, and the ODE. First cases are many, so that runs keep in step."""
    cases = people // 50
    initial = {"Sh": people - cases, "Ih": cases, "Sv": round(people * mosquitoes)}
    setup = Setup(catalogue.zhao_yellow_fever, {"m": mosquitoes}, initial, days=140)
    return [run(setup, one_building(), replicates=replicates, seed=seed), run(setup, Ode())]


def gap(runs: xr.Dataset, curve: xr.Dataset, names: list[str]) -> float:
    """The largest gap in the mean of these compartments' sum, over the curve's peak."""
    mean, exact = (each[names].to_dataarray().values.sum(0).mean(0) for each in (runs, curve))
    return float(abs(mean - exact).max() / exact.max())


def stage_days(temperatures: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The mean days from a meal to ripe eggs, and from egg to adult, timed in the town's step."""
    setup = Setup(catalogue.zhao_yellow_fever, {"mu_v": 0}, {"Sh": 1, "Sv": 20_000}, days=1)
    kernel = one_building(20_000).prepare(setup)
    assert isinstance(kernel, TownKernel)
    heat = jax.device_put([np.float64(each) for each in temperatures])
    ripening, aquatic = np.transpose([_timed(kernel, each, root_key(0)) for each in heat])
    return ripening, aquatic


@eqx.filter_jit
def _timed(kernel: TownKernel, temperature: jax.Array, key: jax.Array) -> jax.Array:
    swarm, counts, dt = kernel.swarm, kernel.system.initial(), 1 / STEPS_A_DAY
    now = kernel.ecology.at(kernel.system, 0.0, counts)
    now = now._replace(temperature=temperature, larval_death=jnp.zeros(()))
    rng = RandomBits(key, swarm.size)
    hungry = swarm.layout.set(swarm.first(counts, rng), phase=np.array(Phase.HUNGRY))
    fed = swarm.fly(
        hungry, HostsAvailable(jnp.ones(1), {}), jnp.ones(1, bool), swarm.ticks(now, dt), rng
    )

    def ripen(words: jax.Array, own: jax.Array) -> tuple[jax.Array, jax.Array]:
        waiting = (swarm.layout.get(words, "phase") == Phase.MATURING).mean()
        return swarm.age(words, now, dt, jnp.bool_(False), RandomBits(own, swarm.size))[0], waiting

    def develop(brood: Brood, day: jax.Array) -> tuple[Brood, jax.Array]:
        layings, own = jnp.where(day == 0, _EGGS, 0)[None], jax.random.fold_in(key, day)
        noon = sites.noon(kernel.system.model, brood, layings, now, jnp.full(1, _EGGS), own)
        return noon.brood, noon.emerged.sum()

    steps = jax.random.split(key, STEPS_A_DAY * _FOLLOWED_DAYS[0])
    sites = dataclasses.replace(kernel.sites, eggs_a_laying=np.asarray(100.0))
    empty = sites.first(kernel.system.model, counts, now, jnp.zeros(1), key)
    days = jnp.arange(_FOLLOWED_DAYS[1])
    emerged = jax.lax.scan(develop, empty, days)[1]
    # The eggs that a site takes in at noon were laid over the day before.
    aquatic = jnp.average(days + 0.5, weights=emerged)
    return jnp.stack([dt * jax.lax.scan(ripen, fed.words, steps)[1].sum(), aquatic])


def unaccounted(result: xr.Dataset, found: Survey) -> tuple[int, int]:
    """People and mosquitoes by which the first run's books are out, summed over its days.

    Compartments must change by their flows, and match a head count on the map.
    """
    result = result.isel(replicate=0)

    def total(**marks: object) -> xr.DataArray:
        return sum((result[name] for name in results.select(result, **marks)), 0 * result["day"])

    def out(stock: xr.DataArray, gain: xr.DataArray) -> int:
        return int(abs(stock.diff("day") - gain[1:]).sum())

    people, mosquitoes = (
        sum(
            out(result[name], total(target=name) - total(source=name))
            for name in results.select(result, kind="compartment", host=host)
        )
        for host in (True, False)
    )
    seen = found.data.sum("building")
    people += int(abs(total(kind="compartment", host=True) - len(found.plan.residents.age)).sum())
    people += int(abs(total(infection=True, host=True) - seen["infections"]).sum())
    mosquitoes += int(abs(total(kind="compartment", host=False) - seen["females"]).sum())
    larvae = result["eggs_laid"] - result["aquatic_deaths"] - result["emergence"]
    return people, mosquitoes + out(result["aquatic"], larvae)
