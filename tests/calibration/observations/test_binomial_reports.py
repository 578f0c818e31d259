"""Where each case is reported with a chance, and that likelihood has limits."""

import pytest

from calibration import Mle, fit, particle_filter
from epimodels import InputError, ModelWarning, Ode
from tests.calibration.small_outbreak import DAILY, SETUP, observed


@pytest.mark.parametrize(
    ("reporting", "reached"), [(70, "70"), ("2 * beta", "1.2"), ("t / 10", "1.15")]
)
def test_a_chance_above_1_is_refused(reporting, reached):
    with pytest.raises(InputError, match=f"is a chance, but it reaches {reached}. Give a share"):
        particle_filter(SETUP, observed(reporting=reporting), DAILY[0])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*(a bound|little about):epimodels.ModelWarning")
def test_an_estimated_chance_above_1_warns():
    data = observed([2, 2, 3, 3, 3, 3], reporting=None)
    with pytest.raises(ModelWarning, match="It counts as 1 there"):
        fit(SETUP, data, {"reporting": (0.1, 3)}, method=Mle(starts=1, profile=False))


@pytest.mark.thorough
def test_an_ode_that_has_fewer_cases_than_were_reported_warns():
    with pytest.warns(ModelWarning, match="more were reported than the model has"):
        particle_filter(SETUP, observed(), Ode())
    with pytest.warns(ModelWarning, match="more were reported than the model has"):
        fit(SETUP, observed(), {"beta": (0.1, 2)}, method=Mle(starts=1, profile=False))
    assert particle_filter(SETUP, observed([0, 1, 1, 1]), Ode()).converged
