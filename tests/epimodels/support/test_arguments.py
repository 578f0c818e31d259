"""One thing or several, in whatever collection it comes."""

import numpy as np
import pandas as pd
import pytest

from agents import Agents, Lots, Network, graphs
from agents.town import Clinics
from calibration import Observation
from epimodels import Change, InputError, Ode, Setup, Strata, catalogue, read_table, run

SIR = catalogue.sir, {}, {"S": 98, "I": 2}


def test_a_generator_chooses_the_same_strata_each_time():
    stop = Change("beta", to=0, strata=(name for name in "ab"))
    setup = Setup(*SIR, days=5, strata=Strata(["a", "b"]), interventions=[stop])
    for each in setup, setup.with_values({"gamma": 0.1}):
        assert run(each, Ode()).S[0, -1].sum() == pytest.approx(98)


def test_no_setting_is_spent_by_its_first_use():
    network = Network(graphs.erdos_renyi(100, 4), seeds={"I": iter([3, 7])})
    assert Agents(network).space.seeds == {"I": (3, 7)}
    assert Lots(2, rows=5, columns=5, seeds={"I": iter([1])}).seeds == {"I": (1,)}
    assert Clinics(ill=iter(["I"])).ill == ("I",)
    assert Observation([1], [1], of="I", strata=iter("a")).strata == ("a",)


@pytest.mark.parametrize("unordered", [{Change("beta", to=0)}, {Change("beta", to=0): False}])
def test_interventions_need_an_order(unordered):
    with pytest.raises(InputError, match="must be a list"):
        Setup(*SIR, days=5, interventions=unordered)


def test_keeping_nothing_is_refused():
    with pytest.raises(InputError, match="`keep` is empty"):
        run(Setup(*SIR, days=5), Ode(), keep=[])


@pytest.mark.parametrize("collection", [list, set, iter, np.array, pd.Index])
def test_marks_of_missing_cells_come_in_any_collection(collection):
    frame = pd.DataFrame({"day": [1, 2, 3], "cases": ["4", "X", "Y"]})
    cases = read_table(frame, missing=collection(["X", "Y"])).to_pandas()["cases"]
    assert cases.isna().tolist() == [False, True, True]


def test_rows_to_skip_may_come_from_a_generator():
    frame = pd.DataFrame({"state": ["BA", "SE", "RJ"], "people": [1, 2, 3]})
    for source in frame, read_table(frame):
        table = read_table(source, skip=({"state": name} for name in ("BA", "SE")))
        assert table.text("state") == ["RJ"]
