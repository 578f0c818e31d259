import pandas as pd
import pytest

HEAD = """
engine = "agents"
days = 6
dt = 1
[model]
name = "sir"
[initial]
S = 380
I = 20
[space]
"""
PLANE = 'kind = "plane"\nwidth = 20\nheight = 10\nradius = 0.8\nreach = [1, 2]\n'
LOTS = 'kind = "lots"\nfile = "block.csv"\nseeds = { I = ["=a"] }\n'


@pytest.fixture
def scenario(tmp_path):
    def write(space):
        (tmp_path / "block.csv").write_text("lot;rows;columns\n=a;4;5\nb;6;3\n")
        (tmp_path / "scenario.toml").write_text(HEAD + space)
        return tmp_path / "scenario.toml"

    return write


@pytest.mark.thorough
def test_a_run_in_a_space_shows_its_agents_unasked(command, scenario):
    done = command("run", scenario(PLANE))
    assert "data:image/gif" in (done.out / "report.html").read_text("utf-8")
    assert not (done.out / "agents.csv").exists()


@pytest.mark.thorough
def test_the_final_agents_add_up_to_the_series(command, scenario):
    done = command("run", scenario(LOTS + "[snapshots]\nframes = 0\nfinal_agents = true"))
    final, series = (pd.read_csv(done.out / name) for name in ("agents.csv", "series.csv"))
    assert final.state.value_counts().to_dict() == series[list("SIR")].iloc[-1].to_dict()
    assert set(final.lot) == {"'=a", "b"}
    assert "data:image/gif" not in (done.out / "report.html").read_text("utf-8")


def test_the_automaton_is_an_engine(command, scenario):
    done = command("run", scenario(LOTS), engine="automaton", neighbours=0.2)
    series = pd.read_csv(done.out / "series.csv")
    assert series[list("SIR")].sum(axis=1).to_numpy() == pytest.approx(400)
    assert series.infection.iloc[1:].min() > 0


@pytest.mark.parametrize(
    ("space", "changes", "message"),
    [
        (PLANE, {"snapshots.days": "[7]"}, "days from 0 to 6"),
        (PLANE, {"snapshots.replicate": 1}, "replicate 1 is not run"),
        (PLANE, {"space.radius": -1}, "radius must be a number above 0"),
        (PLANE, {"engine": "automaton"}, "runs on lots"),
        (LOTS, {"space.lots": 2}, "Remove `lots`"),
    ],
)
def test_bad_keys_are_named(command, scenario, space, changes, message):
    done = command("run", scenario(space), **changes)
    assert done.exit_code == 2
    assert message in done.output
