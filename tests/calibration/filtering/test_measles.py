import runpy
from pathlib import Path

import pytest

from calibration import particle_filter

pytestmark = pytest.mark.slow
EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "london_measles.py"))
# From an independent filter in NumPy, with 5,000 particles.
REFERENCE = -3802.6


def test_london_has_the_reference_likelihood(shared):
    found = particle_filter(*EXAMPLE["london"](shared / "data"), EXAMPLE["ENGINE"], particles=5000)
    assert found.converged and found.log_likelihood == pytest.approx(REFERENCE, abs=3)


@pytest.mark.filterwarnings("ignore:.*(bound|say little|curvature|rough):epimodels.ModelWarning")
def test_if2_comes_back_from_a_start_that_is_far_off(shared):
    setup, reports = EXAMPLE["london"](shared / "data")
    found = EXAMPLE["searched"](setup, reports, 2)
    assert found.converged and found.filter(reports, particles=5000).log_likelihood > REFERENCE - 5
