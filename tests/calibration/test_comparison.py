import pytest

import agents
from calibration import compare
from epimodels import catalogue, solve


@pytest.mark.parametrize(
    ("beta", "people", "replicates", "verdict"),
    [(0.3, 50_000, 20, "agree"), (0.36, 50_000, 20, "differ"), (0.3, 1000, 3, "undecided")],
)
def test_verdicts(beta, people, replicates, verdict):
    initial = {"S": 0.98 * people, "I": 0.02 * people}
    runs = agents.simulate(catalogue.sir, {"beta": beta}, initial, days=60, replicates=replicates)
    assert compare(runs, solve(catalogue.sir, {"beta": 0.3}, initial, days=60)).verdict == verdict
