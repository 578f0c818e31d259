import pytest

from agents import Agents, Layout, Lots
from surto.studies.kaizer import block, packing


@pytest.mark.thorough
def test_unpacked_agents_run_alike_in_five_times_the_room():
    setup = block._setup(5000, 12, timed=True)
    engine = Agents(Lots(block.lots_table()), dt=1, single_jump=True)
    gap, packed, unpacked, *_ = packing.against_unpacked(setup, engine, seed=1)
    assert (gap.obtained, packed.obtained, unpacked.obtained) == (0, 4, 20)
    assert len(engine.space.plan.names) == 17
    assert all(found.passed for found in packing.bit_examples(engine.prepare(setup).layout))


def test_another_layout_fails_the_worked_examples():
    layout = Layout((("counter", 6), ("state", 2), ("x", 9), ("y", 9), ("lot", 6)))
    assert sum(not found.passed for found in packing.bit_examples(layout)) == 6


@pytest.mark.slow
def test_the_study_passes(command):
    done = command("reproduce", "kaizer")
    assert done.exit_code == 0
    assert done.summary["passed"]
