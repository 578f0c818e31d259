import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from PIL import Image

import agents
import epimodels
from agents import Agents, Lots, Network, Plane, graphs
from epimodels import InputError, Setup, catalogue
from epimodels.display.plots import PALETTE
from metapop import Region, read_places

SIR = Setup(catalogue.sir, {"beta": 0.8}, {"S": 380, "I": 20}, days=12)
PLANE = Agents(Plane(20, 10, 0.8), dt=1)


def assert_dots_match(film):
    dots = film.plot().collections[-1]
    colours = pd.Series(map(to_hex, dots.get_facecolor())).str.upper().value_counts()
    assert [colours.get(colour, 0) for colour in PALETTE[:3]] == list(film.counts.iloc[-1][:3])
    assert len(np.unique(dots.get_offsets(), axis=0)) == film.counts.iloc[-1].sum()


@pytest.mark.thorough
def test_snapshots_show_the_very_replicate_that_run_gives():
    runs = epimodels.run(SIR, PLANE, replicates=3, seed=5).sel(replicate=2)
    film = agents.snapshots(SIR, PLANE, frames=4, replicate=2, seed=5)
    assert film.days == [0, 4, 8, 12]
    for day in film.days:
        found = film.table(day).state.value_counts()
        assert found.to_dict() == {name: runs[name].sel(day=day) for name in "SIR"}
    final = agents.final_agents(SIR, PLANE, replicate=2, seed=5)
    pd.testing.assert_frame_equal(final, film.table())
    assert 19 < final.x.max() < 20 and 9 < final.y.max() < 10
    assert_dots_match(film)


def test_a_sample_keeps_the_same_few_agents_and_counts_everyone():
    film = agents.snapshots(SIR, PLANE, days=[0, 12], sample=50)
    assert len(film.table(0)) == 50
    assert (film.counts.sum(axis=1) == 400).all()
    everyone = agents.final_agents(SIR, PLANE)
    pd.testing.assert_frame_equal(film.table(), everyone.loc[film.table(0).index])


def test_the_animation_has_a_frame_for_each_day(tmp_path):
    agents.snapshots(SIR, PLANE, frames=3).save(tmp_path / "plane.gif")
    assert Image.open(tmp_path / "plane.gif").n_frames == 3


@pytest.mark.parametrize("space", [Lots(3, 4, 5), Network(graphs.lattice(20, 20))])
def test_every_space_can_be_drawn(space):
    assert_dots_match(agents.snapshots(SIR, Agents(space, dt=1), frames=2))


def test_mixed_agents_are_shown_by_place_and_the_unborn_are_left_out():
    region = Region(read_places(pd.DataFrame({"name": ["Ilhéus", "Itabuna"]})))
    setup = Setup(
        catalogue.seir_births, {"B": 2}, {"S": [200, 100], "I": 5}, days=10, region=region
    )
    film = agents.snapshots(setup, Agents(dt=1), days=[0, 10])
    assert film.table(0).place.value_counts().to_dict() == {"Ilhéus": 205, "Itabuna": 105}
    assert len(film.table(10)) == film.counts.loc[10].sum() > 310
    assert_dots_match(film)


def test_bad_requests_are_refused(tmp_path):
    with pytest.raises(InputError, match="from 0 to 12, not 13"):
        agents.snapshots(SIR, PLANE, days=[13])
    with pytest.raises(InputError, match="only Agents"):
        agents.final_agents(SIR, epimodels.Ode())
    film = agents.snapshots(SIR, PLANE, days=0)
    with pytest.raises(InputError, match="day 3 was not kept"):
        film.plot(3)
    with pytest.raises(InputError, match=r"must end in \.gif"):
        film.save(tmp_path / "film.mp4")
