import json
import math

import pytest

import surto
from epimodels import InputError

FADING = """
engine = "agents"
days = 10
dt = 1
model.name = "sir"
parameters.beta = 0
initial.I = 20
[[search]]
"""


def test_a_search_reaches_the_summary_and_the_report(tmp_path):
    (tmp_path / "s.toml").write_text(FADING + 'critical = "gamma"\nbetween = [0, 2]\nchance = 0.8')
    surto.run(surto.load(tmp_path / "s.toml")).save(tmp_path)
    (found,) = json.loads((tmp_path / "summary.json").read_text())["searches"]
    assert found["low"] <= -math.log(1 - 0.8 ** (1 / 20)) / 10 <= found["high"] < 0.6
    assert "gone by day 10 in 80% of runs" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "either `least`"),
        ('critical = "gamma"', "`between` is missing"),
        ('least = "stock"', "needs one Vaccination"),
    ],
)
def test_a_bad_search_is_explained(tmp_path, keys, message):
    (tmp_path / "s.toml").write_text(FADING + keys)
    with pytest.raises(InputError, match=f"search: .*{message}"):
        surto.run(surto.load(tmp_path / "s.toml"))
