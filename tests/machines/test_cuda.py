"""No GPU is needed to lower a program for one, and to read what it would run."""

import re

import equinox as eqx
import jax
import pandas as pd
import pytest

import metapop
from agents import Agents, Lots, Network, Plane, Town, graphs, lanes
from epimodels import (
    Counts,
    Ode,
    Quarantine,
    Setup,
    Uniform,
    Vaccination,
    batches,
    catalogue,
    machines,
)
from epimodels.keys import root_key

PEOPLE = 20_000
PLANS = Vaccination(doses=50, stock=900, efficacy=0.9, delay=3), Quarantine("I", share=0.2)
SIR = Setup(
    catalogue.sir.with_durations(I=Uniform(2, 6)),
    {},
    {"S": PEOPLE - 9, "I": 9},
    days=2,
    interventions=PLANS,
)
FEVER = Setup(catalogue.zhao_yellow_fever, {"m": 1}, {"Sh": PEOPLE, "Sv": PEOPLE}, days=2)


def towns(kind):
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [3]}), places)
    region = metapop.Region(places, links, kind=kind)
    return Setup(catalogue.sir, {}, {"S": PEOPLE, "I": 9}, days=2, region=region)


CASES = {
    "mixed": lambda: (SIR, Agents(dt=1)),
    "threefry": lambda: (SIR, Agents(dt=1, generator="threefry")),
    "vectors": lambda: (FEVER, Agents(dt=1)),
    "lots": lambda: (SIR, Agents(Lots(4, 50, 50), dt=1)),
    "network": lambda: (SIR, Agents(Network(graphs.barabasi_albert(PEOPLE, 3)), dt=1)),
    "plane": lambda: (SIR, Agents(Plane(100, 100, 0.5), dt=1)),
    "town": lambda: (FEVER, Agents(Town(200))),
    "travel": lambda: (towns("weekly"), Agents(dt=1)),
    "hybrid": lambda: (towns("continuous"), metapop.Hybrid(["A"], dt=1)),
    "counts": lambda: (SIR, Counts(dt=1)),
    "ode": lambda: (towns("continuous"), Ode()),
}


def lowered(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def large_float64(program):
    shapes = set(re.findall(r"tensor<([\dx]+)xf64>", program))
    return [shape for shape in shapes if max(map(int, shape.split("x"))) >= PEOPLE]


@pytest.mark.parametrize("case", CASES)
def test_a_kernel_lowers_for_cuda_with_no_callback_and_no_float64_by_agent(case, monkeypatch):
    setup, engine = CASES[case]()
    arrays, rest = eqx.partition(engine.prepare(setup), eqx.is_array)
    monkeypatch.setattr(machines, "local_platform", lambda: "gpu")
    program = lowered(lambda a: eqx.combine(a, rest).trajectory(2, root_key(0)), arrays)
    assert "stablehlo.while" in program
    assert not re.findall(r"custom_call @\w*callback", program)
    assert large_float64(program) == []


def test_the_check_sees_a_float64_by_agent():
    assert large_float64(lowered(lambda: jax.random.uniform(root_key(0), (PEOPLE,))))


def test_adaptive_runs_take_turns_on_a_cpu_and_march_together_on_a_gpu(monkeypatch):
    def run():
        return batches.over(lambda x: x * x, jax.numpy.arange(4.0), adaptive=True)

    programs = {}
    for platform in "cpu", "gpu":
        monkeypatch.setattr(machines, "local_platform", lambda platform=platform: platform)
        assert run().tolist() == [0, 1, 4, 9]
        programs[platform] = str(jax.make_jaxpr(lambda: run())())
    assert "scan" in programs["cpu"] and "scan" not in programs["gpu"]


@pytest.mark.parametrize(("platform", "cells"), [("cpu", "u8[2]"), ("gpu", "i32[2]")])
def test_a_byte_grid_is_summed_in_words_on_a_gpu(platform, cells, monkeypatch):
    def grid():
        return lanes.scatter_add(2, jax.numpy.array([1, 0, 1]), jax.numpy.ones(3, "uint8"))

    monkeypatch.setattr(machines, "local_platform", lambda: platform)
    assert grid().tolist() == [1, 2]
    assert f"{cells} = scatter-add" in str(jax.make_jaxpr(grid)())
