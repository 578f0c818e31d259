"""SEIRS on 16 lots, two agents a cell, for 60 daily steps: surto beside a plain C loop."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import Row, measure, require_agreement, show

import agents
import epimodels

RATES = {"beta": 0.6, "sigma": 0.125, "gamma": 0.125, "omega": 0.125}
LOTS, DAYS, ILL_SHARE = 16, 60, 20
# Agents, and cells along one lot. The C loop's 9-bit coordinates stop at 512.
SIZES = {1_000_000: 176, 10_000_000: 512}
REPEATS = {1_000_000: 10, 10_000_000: 2}  # of both sides; short runs vary more


def with_surto(size: int, side: int) -> list[int]:
    initial = {"S": size - size // ILL_SHARE, "I": size // ILL_SHARE}
    space = agents.Lots(LOTS, side, side)
    with epimodels.quiet():
        result = agents.simulate(
            epimodels.catalogue.seirs, RATES, initial, days=DAYS, dt=1, space=space, seed=1
        )
    return [int(result[name][0, -1]) for name in "SEIR"]


def with_c(program: Path, size: int, side: int) -> tuple[float, list[float]]:
    command = [program, *map(str, (size, size // ILL_SHARE, LOTS, side, DAYS, *RATES.values()))]
    seconds, *census = min(
        list(map(float, subprocess.check_output(command).split())) for _ in range(REPEATS[size])
    )
    return seconds, census


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "lots"), Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        for size, side in SIZES.items():
            seconds, census = with_c(program, size, side)
            ours = measure(with_surto, size, side, repeats=REPEATS[size])
            require_agreement("lots", np.abs(np.subtract(ours.answer, census)).max() / size, 0.005)
            times, most_gb = (3, None) if size < 1e7 else (2, 1)
            yield Row(f"Lots: {size:,} agents", ours, "C loop", seconds, times, most_gb=most_gb)


if __name__ == "__main__":
    show(rows())
