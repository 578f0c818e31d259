"""SEIRS on 16 lots, two agents a cell, for 60 daily steps: surto beside a plain C loop.

The loop takes contacts at a step's start, which is less work. Lots have no exact answer.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import Row, Timed, in_turns, own, require_agreement, show

import agents
import epimodels

RATES = {"beta": 0.6, "sigma": 0.125, "gamma": 0.125, "omega": 0.125}
LOTS, DAYS, ILL_SHARE = 16, 60, 20
# Agents, and cells along one lot. The C loop's 9-bit coordinates stop at 512.
SIZES = {1_000_000: 176, 10_000_000: 512}
TURNS = {1_000_000: 15, 10_000_000: 5}  # short runs vary more


def with_surto(size: int, side: int) -> list[int]:
    initial = {"S": size - size // ILL_SHARE, "I": size // ILL_SHARE}
    space = agents.Lots(LOTS, side, side)
    with epimodels.quiet():
        result = agents.simulate(
            epimodels.catalogue.seirs, RATES, initial, days=DAYS, dt=1, space=space, seed=1
        )
    return [int(result[name][0, -1]) for name in "SEIR"]


def with_c(program: Path, size: int, side: int) -> Timed:
    command = [program, *map(str, (size, size // ILL_SHARE, LOTS, side, DAYS, *RATES.values()))]
    seconds, *census = map(float, subprocess.check_output(command).split())
    return Timed(seconds, census)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "lots"), Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        for size, side in SIZES.items():
            sides = own(with_surto, size, side), own(with_c, program, size, side)
            ours, theirs = in_turns(*sides, turns=TURNS[size])
            gap = np.abs(np.subtract(ours.answer, theirs.answer)).max() / size
            require_agreement("lots", gap, 0.02)
            goals = {"times": 4.5} if size < 1e7 else {"times": 2, "most_gb": 1}
            notes = {"step": "1", "error": f"{gap:.1%} of all from the peer"}
            yield Row(f"Lots: {size:,} agents", ours, "C loop", theirs, **goals, **notes)


if __name__ == "__main__":
    show(rows())
