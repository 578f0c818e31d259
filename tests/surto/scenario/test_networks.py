import networkx as nx
import numpy as np
import pytest
from scipy import stats

import surto
from epimodels import InputError

pytestmark = pytest.mark.thorough

HEAD = """
engine = "agents"
days = 5
model.name = "sir"
initial = { S = 3, I = 1 }
[space]
kind = "network"
"""


def space_of(folder, keys):
    (folder / "s.toml").write_text(HEAD + keys)
    return surto.load(folder / "s.toml").build_engine().space


def test_files_and_columns_reach_the_network(tmp_path):
    (tmp_path / "edges.csv").write_text("a;b;hours;day\nana;rui;1,5;1\nrui;zé;2;1\nana;zé;9;2\n")
    (tmp_path / "people.csv").write_text("name,frailty\nzé,3\nrui,1\nana,2\nbia,0\n")
    space = space_of(
        tmp_path,
        """file = "edges.csv"
        columns = { source = "a", target = "b" }
        where = { day = 1 }
        weight = "hours"
        nodes_file = "people.csv"
        susceptibility = "frailty"
        seeds = { I = ["ana"] }""",
    )
    assert list(space.graph.nodes.index) == ["zé", "rui", "ana", "bia"]
    assert space.graph.adjacency().sum(0).tolist() == [2, 3.5, 1.5, 0]
    assert (space.susceptibility, space.seeds) == ("frailty", {"I": ["ana"]})


def test_a_generator_takes_its_own_keys(tmp_path):
    keys = 'generate = { kind = "lattice", rows = 2, columns = 2, neighbourhood = "von_neumann" }'
    assert nx.is_isomorphic(space_of(tmp_path, keys).graph.to_networkx(), nx.cycle_graph(4))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "either `file` or `generate`"),
        ('generate = { kind = "latice" }', "Did you mean 'lattice'"),
        ('generate = { kind = "erdos_renyi", nodes = 4 }', "generate: the key degree is missing"),
        ('generate = { kind = "erdos_renyi", node = 4 }', "Did you mean 'nodes'"),
        ('generate = { kind = "erdos_renyi", nodes = 4, degree = 9 }', "from 0 to 3"),
        ('file = "absent.csv"', "file not found"),
    ],
)
def test_a_bad_network_is_explained(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        space_of(tmp_path, keys)


def test_the_ward_runs_as_written_and_agrees_with_an_exact_simulator(shared):
    eon = pytest.importorskip("EoN")
    scenario = surto.load(shared / "scenarios/ward_network.toml")
    ours = surto.run(scenario).result["R"][:, -1]
    ward, rng = scenario.build_engine().space.graph.to_networkx(), np.random.default_rng(0)
    assert (len(ward), ward.number_of_edges()) == (75, 1139)
    seeds = (rng.choice(ward, 3, replace=False).tolist() for _ in range(500))
    exact = [eon.fast_SIR(ward, 0.02, 0.2, initial_infecteds=s, rng=rng)[3][-1] for s in seeds]
    assert abs(ours.mean() - np.mean(exact)) <= 4 * np.hypot(stats.sem(ours), stats.sem(exact))


def test_rates_per_contact_have_no_r0_of_even_mixing(tmp_path):
    lattice = 'generate = { kind = "lattice", rows = 2, columns = 2 }\nper_contact = true'
    (tmp_path / "s.toml").write_text("dt = 1" + HEAD + lattice)
    output = surto.run(surto.load(tmp_path / "s.toml", {"snapshots.frames": 0}))
    assert output.summary["r0"] is None and "growth_rate" not in output.summary
    assert "per contact" in output.summary["r0_note"]
