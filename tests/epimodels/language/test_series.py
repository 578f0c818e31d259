import numpy as np
import pandas as pd
import pytest

from epimodels import Counts, Flow, InputError, Model, ModelWarning, Ode, Setup, catalogue, run
from tests.support import assert_share

DECAY = Model(Flow("A", "B", "x"))
WEEKLY = pd.Series([0.1, 0.0, 0.3, 0.05], pd.date_range("2024-02-25", periods=4, freq="7D"))


def decay(x, days=21):
    return Setup(DECAY, {"x": x}, {"A": 1e6}, days=days, start="2024-02-28")


def test_a_row_holds_from_its_date_until_the_next():
    left = np.exp(-np.cumsum([0] + [0.1] * 4 + [0] * 7 + [0.3] * 7 + [0.05] * 3))
    np.testing.assert_allclose(run(decay(WEEKLY[::-1]), Ode()).A[0], 1e6 * left, rtol=1e-7)
    drawn = run(decay(WEEKLY), Counts(dt=1 / 3)).A[0]
    assert drawn[4] == drawn[11]
    assert_share(drawn[-1], 1e6, left[-1])


def test_seasons_follow_the_calendar():
    result = run(decay("0.01 * seasonal(0.5, 100)", days=300), Ode())
    phase = 2 * np.pi * (np.arange(301) + 59 - 100) / 365.25
    exposure = 0.01 * (
        np.arange(301) + 0.5 * 365.25 / (2 * np.pi) * (np.sin(phase) - np.sin(phase[0]))
    )
    np.testing.assert_allclose(result.A[0], 1e6 * np.exp(-exposure), rtol=1e-7)


def test_a_series_that_falls_short_or_repeats_is_refused():
    with pytest.raises(
        InputError, match="to 2024-03-17, but the run from 2024-02-28 to 2024-03-29"
    ):
        run(decay(WEEKLY, days=30), Ode())
    with pytest.raises(InputError, match="two rows for 2024-02-25"):
        run(decay(pd.concat([WEEKLY, WEEKLY[:1]])), Ode())


def test_a_temperature_beyond_the_laws_gives_a_warning():
    weather = pd.Series([25, 8, 25, 36])
    setup = Setup(catalogue.pinho_temperature, {"temperature": weather}, {"Hs": 1}, days=4)
    with pytest.warns(ModelWarning, match="On 2 of 4 days, temperature is outside"):
        setup.system  # noqa: B018
