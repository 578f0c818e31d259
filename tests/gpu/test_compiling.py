"""Users' calls compile for an A100, into programs that suit one. None of them is run on it."""

import pytest

from tests.gpu import survey
from tests.gpu.calls import BY_AGENT, OTHERS

pytestmark = pytest.mark.gpu

AGENTS = 100_000
# The town has the longest step of any space, and a record adds about 100 launches to it.
MOST_LAUNCHES = dict.fromkeys(BY_AGENT, 200) | {"town, recorded": 300}
OLD_FLAG = "--xla_disable_hlo_passes=cse_barrier_expander"


@pytest.mark.parametrize("name", BY_AGENT)
def test_agents_move_together_within_the_memory_set_aside(name):
    found = survey.facts(name, AGENTS)
    assert 0 < found["launches"] < MOST_LAUNCHES[name]
    assert (found["serial_loops"], found["float64_by_agent"]) == (0, 0)
    assert AGENTS < found["memory"] <= found["memory_claimed"]


@pytest.mark.parametrize("name", OTHERS)
def test_other_work_compiles(name):
    found = survey.facts(name, AGENTS)
    assert found["launches"] > 0 and found["serial_loops"] == 0


def test_a_flag_for_the_whole_process_would_stop_the_compiler():
    done = survey.surveyed("mixed", AGENTS, OLD_FLAG)
    assert done.returncode != 0 and "opt-barrier" in done.stderr


def test_a_host_callback_would_stop_it():
    done = survey.surveyed("callback", AGENTS)
    assert done.returncode != 0 and "callback" in done.stderr


def test_the_checks_see_a_serial_loop_and_a_float64_by_agent():
    assert survey.facts("serial", AGENTS)["serial_loops"] >= 2
    assert survey.facts("float64", AGENTS)["float64_by_agent"] > 0
