"""Do bus links predict Bahia's 2022 dengue? python examples/bahia_links.py DATA_FOLDER

Pinho's model on all 417 municipalities is fitted to three quarters of them, with the real links,
with gravity links and with none. Each fit is scored on the quarter that it never saw. All
towns share their rates here, as a town that is left out could not have its own.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from bahia_2022 import ENGINE, TRAVEL, UNKNOWNS, cases, dengue, peak_error, regions
from matplotlib import pyplot

import calibration
import metapop

REPORTING = 0.1  # assumed: these data cannot separate it from the seeds
METHOD = calibration.Mle(starts=1, profile=False, draws=8)


def fit_and_score(data: Path, region: metapop.Region) -> tuple[calibration.Fit, pd.DataFrame]:
    shuffled = np.random.default_rng(2022).permutation(region.names).tolist()
    unseen, seen = shuffled[: len(shuffled) // 4], shuffled[len(shuffled) // 4 :]
    unknowns, observed = UNKNOWNS | (TRAVEL if region.links else {}), cases(data, seen, REPORTING)
    fit = calibration.fit(dengue(region), observed, unknowns, method=METHOD, engine=ENGINE)
    return fit, fit.score(cases(data, unseen, REPORTING))


def main(data: Path) -> None:
    figure, axes = pyplot.subplots(3, figsize=(7.2, 9), layout="constrained")
    scores = {}
    for ax, (name, region) in zip(axes, regions(data).items(), strict=True):
        began = time.perf_counter()
        fit, unseen = fit_and_score(data, region)
        print(f"\nLinks: {name} ({time.perf_counter() - began:.0f} s)\n{fit}", flush=True)
        print(f"The peak of their sum is off by {peak_error(fit.rows):+.0%}")
        scores[name] = unseen.groupby("place")["log_likelihood"].sum()
        fit.plot(ax=ax).set_title(f"Links: {name}")
    figure.savefig("bahia_links.png", dpi=150)
    table = pd.DataFrame(scores)
    behind = table.sub(table[table.sum().idxmax()], axis=0)
    # Weeks within a place are far from independent, so the error is taken over places.
    ranking = {"score": table.sum(), "behind": behind.sum(), "error": behind.sem() * len(table)}
    print(f"\nLog-likelihood of the {len(table)} places left out")
    print(pd.DataFrame(ranking).sort_values("score", ascending=False).round(1))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
