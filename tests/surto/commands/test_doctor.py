import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import epimodels
import surto
from epimodels.support import machines
from surto.cli import app
from surto.commands import doctor


@pytest.fixture
def two_devices(monkeypatch):
    """A second name for the CPU, on which `spoil` may change what is run."""
    run = epimodels.run
    monkeypatch.setattr(doctor, "_devices", lambda: {"cpu:0": "cpu", "cpu": "cpu"})
    monkeypatch.setattr(doctor, "_TRIALS", {n: doctor._TRIALS[n] for n in ("ODE", "Counts")})

    def spoil(change):
        def spoilt(setup, *more, **options):
            return run(
                change(setup) if machines.device_name() == "cpu" else setup, *more, **options
            )

        monkeypatch.setattr(epimodels, "run", spoilt)

    return spoil


@pytest.mark.thorough
def test_sound_devices_pass(two_devices):
    found = surto.doctor()
    assert found.failure is None and list(found.trials["passed"]) == [True] * 4
    assert (found.trials["runs_per_second"] > 0).all()
    assert f"jax {found.versions['jax']}" in str(found)


def stronger(setup):
    return setup.with_values({"beta": 1.03 * float(setup.system.values["beta"].mean())})


def broken(setup):
    raise RuntimeError("no kernel image\nand a long account")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (stronger, "and on the CPU at"),
        (lambda setup: setup.with_values({"gamma": 0.103}), "of cases stay ill"),
        (broken, "RuntimeError: no kernel image"),
    ],
)
def test_a_device_that_errs_by_three_percent_fails(two_devices, change, said):
    two_devices(change)
    done = CliRunner().invoke(app, ["doctor", "--quiet"])
    assert done.exit_code == 1 and done.stdout.count(said) == 2 == done.stdout.count("  ok")
    assert "ODE on cpu; Counts on cpu." in done.stderr


@pytest.mark.slow
def test_every_engine_passes_on_two_real_devices():
    two = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    words = [sys.executable, "-c", "from surto.cli import main; main()", "doctor", "--quiet"]
    done = subprocess.run(words, env=two, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("  ok\n") >= 3 * len(doctor._TRIALS) and "cpu:1" in done.stdout
    assert "(all 2)" in done.stdout
