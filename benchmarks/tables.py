"""Reading a TabNet export of national size, and counting a long line list, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import (
    Row,
    in_turns,
    measure,
    own,
    require_agreement,
    show,
)

from calibration import read_observation
from epimodels import read_table

MUNICIPALITIES = 4604  # those with dengue in 2022
CASES = 5_000_000


def write_export(path: Path, places: int) -> None:
    counts = np.random.default_rng(0).negative_binomial(0.1, 0.02, (places, 52))
    counts = np.c_[counts, counts.sum(1)]
    labels = [f"{110000 + place} MUNICÍPIO {place}" for place in range(places)]
    headers = [*(f"Semana {week:02}" for week in range(1, 53)), "Total"]
    table = pd.DataFrame(np.r_[counts, [counts.sum(0)]], [*labels, "Total"], headers)
    body = table.astype(str).replace("0", "-").to_csv(sep=";", index_label="Município")
    path.write_text(f"Dengue\nPeríodo:2022\n{body} Fonte: inventada\n", "latin-1")


def ours(path: Path) -> float:
    return read_table(path).numbers("cases").sum()


def by_pandas(path: Path) -> float:
    """Told the whole layout, and checking nothing."""
    wide = pd.read_csv(path, sep=";", skiprows=2, encoding="latin-1", na_values="-")
    return wide.iloc[:-2, :-1].melt("Município")["value"].sum()


def write_line_list(path: Path) -> None:
    """Twelve columns as SINAN has them, for a year in every municipality."""
    rng = np.random.default_rng(0)
    onsets = np.datetime64("2024-01-07") + rng.integers(0, 364, CASES)
    homes = 110000 + rng.integers(0, 5570, CASES)
    columns = {
        "NU_NOTIFIC": np.arange(CASES),
        "ID_AGRAVO": "A90",
        "DT_NOTIFIC": onsets + rng.integers(0, 9, CASES),
        "DT_SIN_PRI": onsets,
        "ID_MUNICIP": homes,
        "ID_MN_RESI": homes,
        "NU_IDADE_N": 4000 + rng.integers(0, 90, CASES),
        "CS_SEXO": rng.choice(["F", "M"], CASES),
    }
    signs = {name: rng.integers(1, 3, CASES) for name in ("FEBRE", "MIALGIA", "VOMITO", "NAUSEA")}
    pd.DataFrame(columns | signs).to_csv(path, sep=";", index=False)


def counted(path: Path) -> np.ndarray:
    """By week and town, without the zeros."""
    keys = {"time": "DT_SIN_PRI", "by_place": "ID_MN_RESI", "period": "week"}
    cases = read_observation(path, of="onset", line_list=True, **keys)
    return np.sort(cases.values[cases.values > 0])


def counted_by_pandas(path: Path) -> np.ndarray:
    """Told the layout and the two columns that matter."""
    cases = pd.read_csv(path, sep=";", usecols=["DT_SIN_PRI", "ID_MN_RESI"])
    weeks = pd.to_datetime(cases["DT_SIN_PRI"], format="%Y-%m-%d").dt.to_period("W-SAT")
    return np.sort(cases.groupby([weeks, "ID_MN_RESI"]).size().to_numpy())


def line_list_row() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        measure(write_line_list, path := Path(folder, "cases.csv"), turns=0)
        found, theirs = in_turns(own(counted, path), own(counted_by_pandas, path))
    require_agreement("weekly cases", abs(found.answer - theirs.answer).max(), 0)
    work = f"Count a line list of {CASES:,} rows"
    return Row(work, found, "pandas, told the columns", theirs, times=1 / 3, most_gb=2)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        national, tenfold = Path(folder, "national.csv"), Path(folder, "tenfold.csv")
        write_export(national, MUNICIPALITIES)
        write_export(tenfold, 10 * MUNICIPALITIES)
        sides = own(ours, tenfold), own(ours, national), own(by_pandas, national)
        large, small, theirs = in_turns(*sides)
    require_agreement("cases", abs(small.answer - theirs.answer), 0)
    yield Row("Read a national TabNet export", small, "pandas, told the layout", theirs)
    yield Row("Read one ten times as long", large, "the national one", small, times=1 / 13)
    yield line_list_row()


if __name__ == "__main__":
    show(rows())
