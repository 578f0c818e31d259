import os
import subprocess
import sys

import pytest

import epimodels

pytestmark = pytest.mark.thorough

TWO_DEVICES = """
import numpy as np, xarray as xr
import agents, epimodels
from epimodels import legs

setup = epimodels.Setup(epimodels.catalogue.sir, {}, {"S": 990, "I": 10}, days=20)
spread, leg = [], legs._leg

def watched(fixed, state):
    found = leg(fixed, state)
    spread.append({part.device.id: len(part.data) for part in found[0].counts.addressable_shards})
    return found

legs._leg = watched
both = epimodels.run(setup, agents.Agents(dt=1), replicates=5, seed=1)
with epimodels.running_on("cpu:1"):
    one = epimodels.run(setup, agents.Agents(dt=1), replicates=5, seed=1)
assert spread == [{0: 3, 1: 3}, {1: 5}], spread
xr.testing.assert_identical(both, one)
assert len(np.unique(both.R, axis=0)) == 5 and both.device == "cpu"
"""


def test_two_devices_share_the_replicates_and_give_the_result_of_one():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", TWO_DEVICES], env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    ("device", "message"),
    [("tpu", "no tpu device here"), ("cpu:99", "no device cpu:99"), ("fast", "must be cpu or gpu")],
)
def test_an_absent_device_is_refused(device, message):
    with pytest.raises(epimodels.InputError, match=message), epimodels.running_on(device):
        pass
