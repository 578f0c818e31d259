"""Pairings that need one more ingredient than the table has."""

import numpy as np
import pytest

import calibration
import epimodels
import surto
from epimodels import InputError, ModelWarning
from metapop import Hybrid
from tests.pairings import individuals
from tests.pairings.abilities import assert_same_runs, cases, run
from tests.pairings.fitting import fit_with_draws
from tests.pairings.settings import GROUPS, Setting

pytestmark = pytest.mark.usefixtures("hasty_compiler")


def test_a_hybrid_that_is_the_ode_is_not_set_against_it():
    setup, _ = Setting("ode").build()
    with pytest.raises(InputError, match=r"is the ODE itself.*agents or a threshold"):
        calibration.diagnose(setup, Hybrid())


@pytest.mark.slow
def test_the_command_compares_agents_in_place_of_such_a_hybrid():
    scenario = Setting("mixed").scenario({"engine": "hybrid", "compare.effective": []})
    found = surto.compare(scenario).result
    np.testing.assert_array_equal(cases(found), cases(run(*Setting("mixed").build())))


@pytest.mark.slow
def test_draws_that_change_the_number_of_agents_are_named():
    setup, engine = Setting("mixed").build()
    with pytest.warns(ModelWarning, match=r"draws of I change how many agents.*Counts"):
        fit_with_draws(setup, I=[30.0, 5.0, 90.0]).project((), engine, replicates=3)
    fixed = setup.with_values({"seeds": 30, "I": "seeds", "S": "300 - seeds"})
    found = fit_with_draws(fixed, seeds=[30.0, 5.0, 90.0]).project((), engine, replicates=3)
    assert sorted(found["I"][:, 0]) == [5, 30, 90]


@pytest.mark.slow
def test_a_search_under_weekly_travel_is_told_as_a_matter_of_chance():
    search = {"critical": "b", "between": [0, 1], "step": 0.25, "replicates": 24}
    brief = {"parameters.gamma": 1, "parameters.mu": 1}
    output = surto.run(Setting("ode", "weekly").scenario(brief | {"search": [search]}))
    assert "in 50% of runs (95% interval" in repr(output)


@pytest.mark.slow
def test_runs_from_a_file_are_compared_under_weekly_travel(tmp_path):
    setting = Setting("ode", "weekly")
    runs = epimodels.run(*setting.build(), replicates=24, seed=5)
    table = runs[["S", "I", "R"]].reset_coords(drop=True).to_dataframe()
    table.to_csv(tmp_path / "runs.csv")
    scenario = setting.scenario({"compare.runs.file": str(tmp_path / "runs.csv")})
    summary = surto.compare(scenario).summary
    assert summary["verdict"] != "differ" and abs(summary["gaps"]["I"]["gap"]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["continuous", "weekly"])
def test_people_in_groups_take_migration_as_commuting(coupling):
    with pytest.warns(ModelWarning, match=rf"{coupling} travel is taken as visits.*commuting"):
        found = run(*Setting("groups", coupling).build())
    assert_same_runs(found, run(*Setting("groups", "commuting").build()))


@pytest.mark.slow
def test_a_hybrid_says_where_it_detects():
    with pytest.warns(ModelWarning, match="act only in a hybrid's places of agents"):
        individuals.detection(Setting("hybrid", "commuting"))


class InGroups(Setting):
    has_groups = True

    def scenario(self, changes=()):
        return super().scenario(GROUPS | dict(changes))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Detection and Tracing act only:epimodels.ModelWarning")
@pytest.mark.parametrize("name", ["trait_in_a_rate", "record", "detection"])
def test_a_hybrid_follows_individuals_in_groups(name):
    getattr(individuals, name)(InGroups("hybrid", "commuting"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Detection and Tracing act only:epimodels.ModelWarning")
def test_a_hybrid_traces_in_workplaces_and_says_that_its_odes_spread_them():
    with pytest.warns(ModelWarning, match="spreads each layer over members and others"):
        individuals.tracing(InGroups("hybrid", "commuting"))


@pytest.mark.slow
def test_a_hybrid_in_groups_has_no_ring():
    with pytest.raises(InputError, match=r"ring vaccination.*Run agents in every place"):
        individuals.ring_vaccination(InGroups("hybrid", "commuting"))
