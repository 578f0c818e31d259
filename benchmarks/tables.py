"""Reading a TabNet export of national size, and counting a long line list, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Row, measure, require_agreement, show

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


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        national, tenfold = Path(folder, "national.csv"), Path(folder, "tenfold.csv")
        write_export(national, MUNICIPALITIES)
        write_export(tenfold, 10 * MUNICIPALITIES)
        small, large = measure(ours, national), measure(ours, tenfold)
        peer = measure(by_pandas, national)
    require_agreement("cases", abs(small.answer - peer.answer), 0)
    yield Row("Read a national TabNet export", small, "pandas, told the layout", peer.warm)
    yield Row("Read one ten times as long", large, "the national one", small.warm, times=1 / 13)


if __name__ == "__main__":
    show(rows())
