"""Beside surto, the user's own code does what it would do alone, float64 aside."""

import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import diffrax
import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibration
import epimodels
from epimodels.support import fusion, runtime

OWN_CODE = Path(__file__).with_name("own_code.py")

SETTINGS = """
import json, os, sys, warnings
import jax, matplotlib, numpy, pandas, xarray

def settings():
    return {
        **{f"environ {k}": v for k, v in os.environ.items()},
        **{f"jax {k}": v for k, v in jax.config.values.items()},
        **{f"matplotlib {k}": v for k, v in dict.items(matplotlib.rcParams) if k != "backend"},
        **{f"xarray {k}": v for k, v in xarray.get_options().items()},
        "hidden modules": sorted(k for k, v in sys.modules.items() if v is None),
        "numpy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1][:9]),
        "recursion": sys.getrecursionlimit(),
    }

before = settings()
import agents, calibration, epimodels, metapop, surto, surto.cli
surto.run(surto.load(surto.new(sys.argv[1] + "/flu"))).save(sys.argv[1] + "/out")
after = settings()
print(json.dumps({k: str(v) for k, v in after.items() if str(v) != str(before.get(k, None))}))
"""

LOOPS_AS_ONE_KERNEL = """
import jax, numpy
loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda i, x: x * x + 1, x))
for size in 1, 8, 16, 32, 64, 128, 512, 10**5:
    print("xla_cpu_small_call" in loop.lower(numpy.ones(size, "float32")).compile().as_text())
"""


def printed(*words, **environment):
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    done = subprocess.run(
        [sys.executable, *words], env=plain | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.mark.thorough
def test_a_whole_job_changes_only_float64_and_the_small_loop_threshold(tmp_path):
    changed = json.loads(printed("-c", SETTINGS, tmp_path))
    assert changed.keys() == {"jax jax_enable_x64", "environ XLA_FLAGS"}
    flag = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"
    assert changed["environ XLA_FLAGS"] == flag


def test_the_command_line_hides_no_module():
    code = "import sys, atexit, surto.cli\n"
    code += "atexit.register(lambda: print([k for k, v in sys.modules.items() if v is None]))\n"
    assert printed("-c", code + "surto.cli.main()", "--help").endswith("[]\n")


def test_the_users_flags_stay_and_come_first(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", own := "--xla_backend_extra_options=mine=1")
    runtime.configure()
    assert os.environ["XLA_FLAGS"] == own


@pytest.mark.thorough
def test_the_manuals_way_out_compiles_the_users_loops_as_if_surto_were_not_there():
    manual = (Path(__file__).parents[2] / "docs/reference/machines.md").read_text(encoding="utf-8")
    (way_out,) = re.findall(r"`XLA_FLAGS=(\S+)`", manual)
    alone = printed("-c", "pass" + LOOPS_AS_ONE_KERNEL)
    assert printed("-c", "import epimodels" + LOOPS_AS_ONE_KERNEL, XLA_FLAGS=way_out) == alone
    assert printed("-c", "import epimodels" + LOOPS_AS_ONE_KERNEL) != alone


@pytest.mark.thorough
def test_the_users_loops_give_the_same_bits():
    alone = printed(OWN_CODE, JAX_ENABLE_X64="1", JAX_ENABLE_COMPILATION_CACHE="0")
    beside = printed(OWN_CODE, "epimodels", JAX_ENABLE_COMPILATION_CACHE="0")
    assert beside.splitlines() == alone.splitlines() and len(alone.splitlines()) > 60


def test_a_checkpointed_gradient_in_a_small_loop_runs():
    def loss(x):
        step = jax.checkpoint(lambda carry, _: (jnp.sin(carry), None))
        return jax.lax.scan(step, jax.lax.optimization_barrier(x), length=5)[0].sum()

    path = [1.0]
    for _ in range(4):
        path.append(np.sin(path[-1]))
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(jnp.ones(3)), np.cos(path).prod())


def test_without_float64_every_computation_is_refused():
    def sir():
        return epimodels.Setup(epimodels.catalogue.sir, {}, {"S": 99, "I": 1}, days=5)

    solution = epimodels.solve_function(built := sir())
    data = calibration.Observation([1, 2], [1, 2], of="I")
    for call in (
        lambda: epimodels.run(sir(), epimodels.Ode()),
        lambda: epimodels.run(built, epimodels.Counts(dt=1)),
        lambda: epimodels.sweep(built, epimodels.Ode(), {"beta": [0.2, 0.3]}),
        lambda: epimodels.r0(built),
        lambda: calibration.fit(built, data, {"beta": (0.1, 1)}),
        lambda: solution({"beta": 0.3}),
    ):
        with jax.enable_x64(False), pytest.raises(epimodels.InputError, match="float64"):
            call()


def test_a_solution_can_be_built_inside_the_users_jit():
    @jax.jit
    def still_ill(gamma):
        setup = epimodels.Setup(epimodels.catalogue.sir, {"beta": 0}, {"I": 1}, days=5)
        return epimodels.solve_function(setup)({"gamma": gamma})["I"][-1]

    np.testing.assert_allclose(still_ill(0.2), np.exp(-1), rtol=1e-7)


def own_solve():
    times = diffrax.SaveAt(ts=jnp.array([1.0, 3, 2, 4, 9]))
    term, ends = diffrax.ODETerm(lambda t, y, _: -y), (jnp.float64(0), jnp.float64(5))
    return diffrax.diffeqsolve(term, diffrax.Tsit5(), *ends, 0.1, 1.0, saveat=times)


@pytest.mark.thorough
def test_the_users_diffrax_keeps_its_checks_and_ours_has_none():
    setup = epimodels.Setup(epimodels.catalogue.sir, {}, {"S": 99, "I": 1}, days=5)
    jax.clear_caches()
    for _ in "after ours", "after the user's":
        solution = epimodels.solve_function(setup)
        assert "callback" not in str(jax.make_jaxpr(solution)({"beta": 0.3}))
        with pytest.raises(Exception, match=r"saveat\.ts must"):
            own_solve()
        setup = epimodels.Setup(epimodels.catalogue.sis, {}, {"S": 99, "I": 1}, days=5)


def test_another_thread_keeps_its_checks_while_ours_are_off():
    def checked():
        found.append(jax.make_jaxpr(lambda x: equinox.error_if(x, x > 0, "mine"))(1.0))

    found = []
    with runtime.without_callbacks():
        checked()
        (other := threading.Thread(target=checked)).start()
        other.join()
    checked()
    assert ["callback" in str(each) for each in found] == [False, True, True]


def test_a_value_stays_apart_in_a_program_without_our_options():
    def kernels(keep):
        def spread(x):
            made = keep(x * 2 + 1)
            return made[::-1] * made

        return jax.jit(spread).lower(jnp.ones(5000)).compile().as_text().count(" fusion(")

    apart = kernels(lambda value: fusion.computed_once(value, 2**20, in_any_program=True))
    assert apart > kernels(lambda value: value) == 1
