"""What surto does differently on a GPU, seen with no compiler for one."""

import jax
import pytest

import epimodels
from agents import Agents
from agents.bit_packing import vector_ops
from epimodels import InputError, Ode, Setup, catalogue
from epimodels.execution import batches, ensemble
from epimodels.support import compiling, machines

SIR = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=20)


class Card:
    platform = "gpu"

    def __init__(self, **stats):
        self.stats = stats

    def memory_stats(self):
        return self.stats or None


def fit_cards(monkeypatch, *cards):
    monkeypatch.setattr(machines, "devices", lambda: list(cards))


@pytest.mark.parametrize("gigabytes", [2, 6, 24, 80])
def test_a_batch_fills_much_of_what_the_fullest_device_has_free(gigabytes, monkeypatch):
    free, each = gigabytes * 10**9, batches.ACCELERATOR_FACTOR * 10**6 + 10**5
    fit_cards(monkeypatch, Card(bytes_limit=10**11), Card(bytes_limit=2 * free, bytes_in_use=free))
    assert free / 2 - each < batches.room(10**6, record_bytes=10**5) * each <= free
    assert batches.room(10**6, 5 * each, record_bytes=10**5) == 5


def test_a_device_that_does_not_tell_its_memory_still_gets_batches(monkeypatch):
    fit_cards(monkeypatch, Card())
    assert 100 < batches.room(10**6) < 2000


def test_a_run_that_no_batch_could_hold_is_refused(monkeypatch):
    fit_cards(monkeypatch, Card(bytes_limit=10**9))
    huge = Setup(catalogue.sir, {}, {"S": 5 * 10**8, "I": 10}, days=2)
    with pytest.raises(InputError, match=r"the device has 1 GB free. Use fewer agents"):
        epimodels.run(huge, Agents(dt=1))


def test_an_ensemble_is_cut_to_the_device(monkeypatch):
    sizes, run_batch = [], ensemble.run_batch
    monkeypatch.setattr(machines, "platform", lambda: "gpu")
    monkeypatch.setattr(ensemble, "run_batch", lambda c, p: sizes.append(len(p)) or run_batch(c, p))
    kernel = epimodels.Counts(dt=1).prepare(SIR)
    each = batches.ACCELERATOR_FACTOR * kernel.working_bytes() + kernel.record_bytes(SIR.days)
    monkeypatch.setattr(machines, "device_memory", lambda: 5 * each)
    epimodels.run(SIR, epimodels.Counts(dt=1), replicates=12)
    assert sum(sizes) == 12 and 2 <= max(sizes) <= 5


def test_a_fit_solves_many_at_once_on_a_gpu(monkeypatch):
    kernel = Ode().prepare(SIR)
    on_cpu = batches.reusable_size(kernel, 20, is_random=False)
    fit_cards(monkeypatch, Card(bytes_limit=10**10))
    assert batches.reusable_size(kernel, 20, is_random=False) > on_cpu


def test_a_gpu_gets_none_of_the_cpus_options():
    assert "xla_disable_hlo_passes" in compiling.options("cpu")
    assert compiling.options("gpu") == compiling.options("gpu", effort=0) == {}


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
        return vector_ops.scatter_add(2, jax.numpy.array([1, 0, 1]), jax.numpy.ones(3, "uint8"))

    monkeypatch.setattr(machines, "local_platform", lambda: platform)
    assert grid().tolist() == [1, 2]
    assert f"{cells} = scatter-add" in str(jax.make_jaxpr(grid)())
