"""Users' calls. Each takes a number of agents, and may return the bytes set aside for it."""

import dataclasses

import jax
import numpy as np
import pandas as pd

import calibration
import epimodels
import metapop
import surto
from agents import Agents, Groups, Lots, Network, Plane, Town, graphs, record_infections
from epimodels import (
    Counts,
    Detection,
    Gamma,
    Gillespie,
    Ode,
    Quarantine,
    Setup,
    Tracing,
    Uniform,
    Vaccination,
    catalogue,
)
from epimodels.execution.batches import ACCELERATOR_FACTOR

DAYS = 2
PLANS = Vaccination(doses=50, stock=900, efficacy=0.9, delay=3), Quarantine("I", share=0.2)
TEST_AND_TRACE = (
    Detection("I", share=0.6, delay=Gamma(mean=1, shape=2), at_home=0.5),
    Tracing(coverage=0.7, capacity=100),
    Vaccination(doses=50, ring=True),
)


def sir(people, **more):
    return Setup(catalogue.sir, {}, {"S": people - 90, "I": 90}, days=DAYS, **more)


def managed(people):
    model = catalogue.sir.with_durations(I=Uniform(2, 6))
    return Setup(model, {}, {"S": people - 90, "I": 90}, days=DAYS, interventions=PLANS)


def traced(people):
    infection = epimodels.Infection("S", "I", "0.4 * frailty", by={"I": "nu"})
    model = epimodels.Model(infection, epimodels.Flow("I", "R", "where(age >= 65, 0.1, 0.2)"))
    traits = {"frailty": Gamma(shape=2), "nu": Gamma(shape=0.2)}
    start = {"S": people - 90, "I": 90}
    return Setup(model, {}, start, days=DAYS, traits=traits, interventions=TEST_AND_TRACE)


def ageing(people):
    infection = epimodels.Infection("S", "I", "beta", by="I", noise=0.1)
    flows = infection, epimodels.Flow("I", "R", "0.2 + t / 100"), epimodels.Birth("S", 10)
    model = epimodels.Model(*flows).with_durations(I=Gamma(shape=2))
    layers = {"home": np.ones((3, 3)), "school": np.eye(3)}
    ages = epimodels.Strata(range(3), layers=layers, ageing=5, ageing_on=1)
    risks = epimodels.Strata(["low", "high"], moves={"low": {"high": 0.1}})
    strata, drift = epimodels.Strata.cross(age=ages, risk=risks), {"beta": epimodels.Drift(1, 9, 5)}
    start = {"S": people - 90, "I": 90}
    return Setup(model, {"beta": 0.1}, start, days=DAYS, strata=strata, drift=drift)


def fever(people):
    start = {"Sh": people - 90, "Ih": 90, "Sv": people}
    return Setup(catalogue.zhao_yellow_fever, {"m": 1}, start, days=DAYS)


def fever_by_touch(people):
    setup = fever(people)
    flows = *setup.model.flows, epimodels.Infection("Sh", "Ih", 0.1, by="Ih", name="touch")
    return dataclasses.replace(setup, model=setup.model.changed(flows=flows))


def towns(people, kind="continuous"):
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [3]}), places)
    return sir(people // 2, region=metapop.Region(places, links, kind=kind))


def bahia():
    return surto.load(f"{surto.__path__[0]}/data/bahia.toml", {"days": DAYS}).setup


def lots(people):
    return Agents(Lots(4, side := round((people / 8) ** 0.5), side), dt=1)


def network(people):
    return Agents(Network(graphs.erdos_renyi(people, 6)), dt=1)


def plane(people):
    return Agents(Plane(people**0.5, people**0.5, 0.5), dt=1)


def groups(seeds=(), **layers):
    layers = {"home": "household", "school": "class", "community": "*"} | layers
    return Agents(Groups(layers, seeds=dict(seeds)), dt=1)


def friends(people):
    """With seeds, and a network over the first of two towns."""
    return groups({"I": [7, 12]}, friends=graphs.erdos_renyi(people // 2, 6))


def set_aside(kernel):
    return ACCELERATOR_FACTOR * kernel.working_bytes() + kernel.record_bytes(DAYS)


def run(setup, engine, replicates=1):
    epimodels.run(setup, engine, replicates=replicates)
    return replicates * set_aside(engine.prepare(setup))


def record(setup, engine, replicates=1):
    record_infections(setup, engine, replicates=replicates)
    kernel = engine.prepare(setup)
    return replicates * set_aside(kernel.with_individuals(kernel.individuals.recording()))


def gradient(setup, name, flow):
    solution = epimodels.solve_function(setup)
    jax.jit(jax.grad(lambda value: solution({name: value})[flow].sum()))(0.1)


def fit(setup, method, engine=None):
    data = calibration.Observation([1, 2], [105, 125], of="I", noise="poisson")
    calibration.fit(setup, data, {"beta": (0.1, 1)}, method=method, engine=engine)


def pooled_fit(people):
    """With so many knots that the gradient comes in reverse mode."""
    data = calibration.Observation([1, 40] * 2, [105, 9000] * 2, of="I", by_place=[*"AABB"])
    unknowns = {
        "beta": calibration.Pooled((0.1, 1)),
        "gamma": calibration.Smooth((0.05, 1), every=1),
    }
    setup, method = (
        dataclasses.replace(towns(people), days=40),
        calibration.Mle(starts=1, profile=False),
    )
    calibration.fit(setup, data, unknowns, method=method)


def filtered(setup, engine):
    data = calibration.Observation(
        [1, 2], [105, 125], of="I", noise="negative_binomial", dispersion=5
    )
    calibration.particle_filter(setup, data, engine, particles=64, filters=1).rt()


def forecast():
    calibration.forecast(calibration.Observation([7, 14, 21, 28], [5, 7, 9, 9], of="cases"), 2)


def sweep(setup):
    epimodels.sweep(setup, Ode(), {"beta": [0.2, 0.3]})


def as_on_a_cpu(setup, engine):
    jax.lax.platform_dependent = lambda *arguments, cpu, default: cpu(*arguments)
    run(setup, engine)


BY_AGENT = {
    "mixed": lambda n: run(sir(n), Agents(dt=1)),
    "lots": lambda n: run(sir(n), lots(n)),
    "network": lambda n: run(sir(n), network(n)),
    "plane": lambda n: run(sir(n), plane(n)),
    "town": lambda n: run(fever(n), Agents(Town(200))),
    "travel": lambda n: run(towns(n), Agents(dt=1)),
    "weekly travel": lambda n: run(towns(n, "weekly"), Agents(dt=1)),
    "hybrid": lambda n: run(towns(2 * n), metapop.Hybrid(["A"], dt=1)),
    "vectors": lambda n: run(fever(n), Agents(dt=1)),
    "timers, doses": lambda n: run(managed(n), Agents(dt=1, generator="threefry")),
    "ageing, noise": lambda n: run(ageing(n), Agents(dt=1)),
    "groups, traits, tracing": lambda n: run(traced(n), groups()),
    "groups in places, recorded": lambda n: record(towns(n, "commuting"), friends(n)),
    # A recorded step holds the whole of a plain one.
    "lots, a recorded batch": lambda n: record(managed(n), lots(n), 3),
    "network, a recorded batch": lambda n: record(managed(n), network(n), 3),
    "plane, a recorded batch": lambda n: record(managed(n), plane(n), 3),
    "travel, a recorded batch": lambda n: record(towns(n), Agents(dt=1), 3),
    "town, recorded": lambda n: record(fever_by_touch(n), Agents(Town(200))),
    "hybrid, recorded": lambda n: record(towns(2 * n, "commuting"), metapop.Hybrid(["A"], dt=1)),
}
OTHERS = {
    "counts": lambda n: run(managed(n), Counts(dt=1), 3),
    "gillespie": lambda n: run(sir(900), Gillespie(), 3),
    "small ODE": lambda n: run(sir(n), Ode()),
    "stiff ODE": lambda n: run(sir(n), Ode(stiff=True)),
    "large ODE": lambda n: run(bahia(), Ode()),
    "sweep": lambda n: sweep(sir(n)),
    "gradient": lambda n: gradient(sir(n), "beta", "R"),
    "large gradient": lambda n: gradient(bahia(), "b", "infection"),
    "likelihood": lambda n: fit(sir(n), "mle"),
    "ABC": lambda n: fit(sir(n), calibration.Abc(particles=50, tolerance=3), Agents(dt=1)),
    "reverse-mode likelihood": pooled_fit,
    "filter": lambda n: filtered(sir(n), Agents(dt=1)),
    "forecast": lambda n: forecast(),
    "if2": lambda n: fit(
        towns(n), calibration.If2(particles=64, starts=1, iterations=1, profile=False), Counts(dt=1)
    ),
}
# What the checks are there to find.
FAULTS = {
    "serial": lambda n: as_on_a_cpu(sir(n), plane(n)),
    "float64": lambda n: jax.jit(lambda x: x * x)(np.ones(n)).nbytes,
    "callback": lambda n: jax.jit(lambda x: jax.debug.callback(print, x))(np.ones(1)),
}
CALLS = BY_AGENT | OTHERS | FAULTS
