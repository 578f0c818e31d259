import numpy as np
import pytest

import surto
from epimodels import (
    Change,
    Erlang,
    InputError,
    Quarantine,
    Setup,
    Strata,
    Uniform,
    Vaccination,
    catalogue,
    read_series,
)

SCENARIO = """
days = 20
start = 2025-02-20
[model]
name = "seir"
durations.E = { kind = "erlang", stages = 2 }
[initial]
S = 1000
I = { old = 5 }
[series.gamma]
file = "rates.csv"
column = "cure"
repeat = true
[strata]
file = "contacts.csv"
sizes = { old = 1, young = 3 }
[[interventions]]
kind = "vaccination"
to = "R"
doses = 10
strata = ["old"]
delay = { kind = "uniform", low = 2, high = 12 }
[[interventions]]
kind = "change"
parameter = "beta"
factor = 0.5
start = 2025-03-01
[[interventions]]
kind = "quarantine"
compartments = "I"
share = 0.2
when = "I > 9"
"""


@pytest.fixture
def file(tmp_path):
    months = "".join(f"2019-{month:02},{month / 100}\n" for month in range(1, 13))
    (tmp_path / "rates.csv").write_text("month,cure\n" + months)
    (tmp_path / "contacts.csv").write_text("group,young,old\nOLD,2,4\nyoung,9,3\n")
    (tmp_path / "ages.toml").write_text(SCENARIO)
    return tmp_path / "ages.toml"


def test_the_tables_build_what_python_would(file):
    cure = read_series(file.parent / "rates.csv", "cure", repeat=True)
    expected = Setup(
        catalogue.seir.with_durations(E=Erlang(2)),
        {"gamma": cure},
        {"S": 1000, "I": {"old": 5}},
        days=20,
        start="2025-02-20",
        strata=Strata(["young", "old"], sizes=[3, 1], contacts=[[9, 3], [2, 4]]),
        interventions=[
            Vaccination("S", "R", doses=10, strata="old", delay=Uniform(2, 12)),
            Change("beta", factor=0.5, start=9),
            Quarantine("I", share=0.2, when="I > 9"),
        ],
    ).system
    found = surto.load(file).setup.system
    assert (found.model, found.formulas) == (expected.model, expected.formulas)
    np.testing.assert_equal(
        *({k: np.asarray(v) for k, v in s.values.items()} for s in (found, expected))
    )
    table = found.values[dict(found.formulas)["gamma"].text]
    assert table.tolist() == [0.02] * 9 + [0.03] * 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("interventions.0.kind=vacination", "Did you mean 'vaccination'"),
        ("interventions.1.factr=1", "Did you mean 'factor'"),
        ("model.durations.E.stages=0", "durations.E: stages must be"),
        ("series.gamma.repeat=false", "Extend the series"),
        ("series.gamma.missing=true", "should be a valid list"),
        ("series.gamma.zzz=1", "Choose from: file, "),
        ("parameters.gamma=1", "Keep one"),
    ],
)
def test_a_mistake_is_named(file, change, message):
    with pytest.raises(InputError, match=message):
        surto.run(surto.load(file, [change]))
