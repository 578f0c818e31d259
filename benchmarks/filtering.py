"""London's measles: 730 weeks of daily steps, with 5,000 particles, beside pypomp's same model.

A likelihood's error takes several filters, so each side runs eight, its own way; and one alone.
It needs the real data, so it runs only if $SURTO_DATA names their folder.
"""

import os
import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import (
    Row,
    in_turns,
    own,
    peer,
    require_agreement,
    show,
)

import calibration
import epimodels

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "london_measles.py"))
PARTICLES = 5000
THEIR_NAMES = {"r0": "R0", "sigma_se": "sigmaSE", "s0": "S_0", "e0": "E_0", "i0": "I_0"}


def filtered(data: Path, filters: int) -> float:
    with epimodels.quiet():
        return calibration.particle_filter(
            *EXAMPLE["london"](data), EXAMPLE["ENGINE"], particles=PARTICLES, filters=filters
        ).log_likelihood


def rows() -> Iterator[Row]:
    if not (data := os.environ.get("SURTO_DATA")):
        return
    values = {THEIR_NAMES.get(name, name): value for name, value in EXAMPLE["PUBLISHED"].items()}
    values |= {
        "R_0": 1 - values["S_0"] - values["E_0"] - values["I_0"],
        "mu": EXAMPLE["FIXED"]["mu"],
    }
    for filters, label in (8, "8 filters"), (1, "one filter"):
        pypomp = peer("filter_pypomp", values=values, particles=PARTICLES, filters=filters)
        ours, theirs = in_turns(own(filtered, Path(data), filters), pypomp)
        # pypomp's copy of the data differs in one week, and it smooths the covariates its own way.
        require_agreement("measles", abs(ours.answer - np.mean(theirs.answers)), 10)
        work = f"London measles: {label} of 5,000 particles, log-likelihood {ours.answer:.1f}"
        beside = f"pypomp, {np.mean(theirs.answers):.1f}"
        yield Row(work, ours, beside, theirs, times=3, step="1, classic")


if __name__ == "__main__":
    show(rows())
