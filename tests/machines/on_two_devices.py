"""Each kind of batch, shared between two devices and then on one. It needs a process of its own."""

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax.sharding import AxisType

import calibration
import metapop
from agents import Agents
from epimodels import Counts, Ode, Setup, catalogue, run, running_on, sweep
from epimodels.execution import day_chunks

BETAS = {"beta": [0.2, 0.3, 0.4, 0.5]}


def sir(places=0, kind="continuous"):
    region = None
    if places:
        names = [f"town {number}" for number in range(places)]
        towns = metapop.read_places(pd.DataFrame({"name": names}))
        roads = pd.DataFrame({"a": names[1:], "b": names[:-1], "departures": 1})
        region = metapop.Region(towns, metapop.read_links(roads, towns), kind=kind)
    return Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=15, region=region)


def fitted(engine, method):
    data = calibration.Observation([5, 10, 15], [25, 70, 150], of="I")
    return calibration.fit(sir(), data, {"beta": (0.1, 1)}, method=method, engine=engine).draws


def in_the_users_mesh(kind):
    with jax.set_mesh(jax.make_mesh((2,), ("mine",), (kind,))):
        return sweep(sir(), Ode(), BETAS)


CALLS = {
    "a small ODE": lambda: sweep(sir(), Ode(), BETAS),
    "a large ODE": lambda: sweep(sir(400), Ode(), BETAS),
    "counts": lambda: sweep(sir(), Counts(dt=1), BETAS, replicates=2),
    "weekly travel": lambda: run(sir(2, "weekly"), Ode(), replicates=4),
    "the hybrid": lambda: run(sir(2), metapop.Hybrid(["town 0"], dt=1), replicates=4),
    "ABC": lambda: fitted(Ode(), calibration.Abc(particles=100, tolerance=1.5)),
    "if2": lambda: fitted(
        Counts(dt=1), calibration.If2(particles=100, iterations=5, profile=False)
    ),
    "an automatic mesh": lambda: in_the_users_mesh(AxisType.Auto),
    "an explicit mesh": lambda: in_the_users_mesh(AxisType.Explicit),
}


def check_shares():
    spread, chunks = [], day_chunks.chunks

    def watched(*given):
        *_, last = found = [*chunks(*given)]
        shards = last[1].counts.addressable_shards
        spread.append({part.device.id: len(part.data) for part in shards})
        return found

    day_chunks.chunks = watched
    both = run(sir(), Agents(dt=1), replicates=5, seed=1)
    with running_on("cpu:1"):
        one = run(sir(), Agents(dt=1), replicates=5, seed=1)
    day_chunks.chunks = chunks
    shared, *alone = spread  # one device's cores each take a batch
    assert shared == {0: 3, 1: 3} and {(*each,) for each in alone} == {(1,)}, spread
    xr.testing.assert_identical(both, one)
    assert len(np.unique(both.R, axis=0)) == 5 and both.device == "cpu"


if __name__ == "__main__":
    check_shares()
    for name, call in CALLS.items():
        print(name, flush=True)
        both = call()
        with running_on("cpu:1"):
            xr.testing.assert_allclose(both, call(), rtol=1e-9)
