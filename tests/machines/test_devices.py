import os
import subprocess
import sys
from pathlib import Path

import pytest

import epimodels
import surto

pytestmark = pytest.mark.thorough


def test_two_devices_share_each_kind_of_batch_and_give_the_result_of_one():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    words = [sys.executable, Path(__file__).with_name("on_two_devices.py")]
    done = subprocess.run(words, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]


@pytest.mark.parametrize(
    ("device", "message"),
    [("tpu", "no tpu device here"), ("cpu:99", "no device cpu:99"), ("fast", "must be cpu or gpu")],
)
def test_an_absent_device_is_refused(device, message):
    with pytest.raises(epimodels.InputError, match=message), epimodels.running_on(device):
        pass


@pytest.mark.parametrize(
    ("platforms", "command", "message"),
    [
        ("cuda", "doctor", "error: JAX_PLATFORMS is 'cuda', which JAX cannot start"),
        ("tpu", "demo", "error: JAX_PLATFORMS is 'tpu', which JAX cannot start"),
        ("cpu", "run flu.toml --set device=gpu", "JAX_PLATFORMS is 'cpu', which hides"),
    ],
)
def test_a_platform_that_cannot_serve_is_named(platforms, command, message, tmp_path):
    surto.new(tmp_path / "flu")
    words = [sys.executable, "-c", "from surto.cli import main; main()", *command.split()]
    settings = os.environ | {"JAX_PLATFORMS": platforms}
    done = subprocess.run(words, env=settings, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
