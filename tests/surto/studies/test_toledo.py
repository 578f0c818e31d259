import math

import numpy as np
import pytest
from scipy import stats

import surto
from agents import Network, graphs
from epimodels import run
from surto.studies.toledo.rules import AsProgrammed, as_written, scenario
from tests.support import assert_flows_add_up

pytestmark = pytest.mark.thorough

GRAPH = graphs.communities(10, 100, seed=2)
DAYS, RUNS, K, DAILY, STOCK = 6, 150, 0.5, 60, 200


def by_hand(reading, rng):
    """One run in plain Python, with doses by degree from day 1: the census of each day."""
    around = [list(row) for row in GRAPH.adjacency().tolil().rows]
    state = rng.permutation(["I"] * 10 + ["S"] * 990).tolist()
    census, stock = [], STOCK
    for day in range(DAYS):
        line = np.argsort(-GRAPH.degrees + rng.random(1000))
        for node in [n for n in line if state[n] == "S"][: min(DAILY, stock) * (day >= 1)]:
            state[node], stock = "V", stock - 1
        seen = state if reading == "program" else state.copy()
        infect, cure, die, wane = rng.random((4, 1000)).tolist()
        for node in range(1000):
            if seen[node] == "S":
                v = sum(seen[other] == "I" for other in around[node])
                if infect[node] < 1 - math.exp(-K * (v * v if reading == "program" else v)):
                    state[node] = "I"
        for node in range(1000):
            if seen[node] == "I":
                state[node] = "R" if cure[node] < 0.6 else "S" if die[node] < 0.3 else "I"
            if seen[node] in "RV" and wane[node] < 0.1:
                state[node] = "S"
        census.append([state.count(name) for name in "SIRV"])
    return census


@pytest.mark.parametrize(("reading", "engine"), [("program", AsProgrammed), ("text", as_written)])
def test_each_reading_matches_its_plain_twin(reading, engine):
    values = {"K": K, "daily": DAILY, "stock": STOCK, "first_day": 1}
    setup = scenario(1000, 10, DAYS, "degree").with_values(values)
    result = run(setup, engine(Network(GRAPH, per_contact=True)), replicates=RUNS)
    ours = np.stack([result[name][:, 1:] for name in "SIRV"], axis=-1)
    rng = np.random.default_rng(0)
    twin = np.array([by_hand(reading, rng) for _ in range(RUNS)])
    noise = np.hypot(stats.sem(ours), stats.sem(twin))
    assert (abs(ours.mean(0) - twin.mean(0)) <= 4 * noise).all()
    assert_flows_add_up(result)


@pytest.mark.slow
def test_the_study_passes_its_checks(tmp_path):
    output = surto.reproduce("toledo")
    output.save(tmp_path)
    assert [f["what"] for f in output.summary["findings"] if f["passed"] is False] == []
    assert "Published beside obtained" in (tmp_path / "report.html").read_text()
