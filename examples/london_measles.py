"""Measles in London, 1950 to 1963: python examples/london_measles.py DATA_FOLDER [SEED ...]

The model of He, Ionides and King (2010), filtered at their estimates. For each seed, iterated
filtering then searches for all 13 values, from a start at which each is 30% too high or too low.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import calibration
from epimodels import Birth, Calendar, Counts, Death, Flow, Model, Setup

YEAR, WEEKS = 365.25, 730
# Rates are per year, and the initial values are shares of the population.
PUBLISHED = {
    "r0": 56.8,
    "amplitude": 0.554,
    "alpha": 0.976,
    "iota": 2.9,
    "cohort": 0.557,
    "sigma": 28.9,
    "gamma": 30.4,
    "sigma_se": 0.0878,
    "rho": 0.488,
    "psi": 0.116,
    "s0": 0.0297,
    "e0": 5.17e-5,
    "i0": 5.14e-5,
}
BOUNDS = {
    "r0": (15, 100),
    "amplitude": (0, 1),
    "alpha": (0.6, 1.3),
    "iota": (0.1, 20),
    "cohort": (0, 1),
    "sigma": (15, 100),
    "gamma": (15, 100),
    "sigma_se": (0.02, 0.3),
    "rho": (0.2, 0.8),
    "psi": (0.02, 0.4),
    "s0": (0.01, 0.08),
    "e0": (1e-5, 5e-4),
    "i0": (1e-5, 5e-4),
}
# Nobody comes back from recovery, so the recovered need no compartment. Imported cases infect even
# when the town has none, so infection is a plain flow.
MODEL = Model(
    Birth("S", "births * ((1 - cohort) / year + cohort * school_starts)"),
    Flow("S", "E", "beta * (I + iota) ** alpha / people", noise="sigma_se * sqrt(year)"),
    Flow("E", "I", "sigma / year"),
    Death("I", "gamma / year", name="recovery"),
    *(Death(name, "mu / year") for name in "SEI"),
)
FIXED = {
    "year": YEAR,
    "mu": 0.02,
    "term": Calendar([(8, 101), (116, 200), (253, 301), (309, 357)]),
    "school_starts": Calendar([252]),
    "season": "where(term, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)",
    "beta": "r0 * season * (1 - exp(-(gamma + mu) / year))",
}
# The authors' step: one jump a day.
ENGINE = Counts(dt=1, single_jump=True)


def london(data: Path) -> tuple[Setup, calibration.Observation]:
    cases = pd.read_csv(data / "measles" / "london_cases.csv")
    monthly = pd.read_csv(data / "measles" / "london_covariates.csv")
    days = pd.RangeIndex(7 * WEEKS + 1, name="day")
    years = cases["time"][0] + (days - 7) / YEAR
    people, births = (
        pd.Series(np.interp(years, monthly["time"], monthly[name]), days)
        for name in ("pop", "birthrate")
    )
    values = PUBLISHED | FIXED | {"people": people, "births": births, "at_first": people[0]}
    initial = {"S": "s0 * at_first", "E": "e0 * at_first", "I": "i0 * at_first"}
    reports = calibration.Observation(
        days[7::7],
        cases["cases"],
        of="recovery",
        noise="rounded_normal",
        reporting="rho",
        dispersion="psi ** -2",
    )
    return Setup(MODEL, values, initial, start="1949-12-30", days=7 * WEEKS), reports


def searched(setup: Setup, reports: calibration.Observation, seed: int) -> calibration.Fit:
    factors = np.random.default_rng(seed).choice([0.7, 1.3], len(PUBLISHED))
    start = dict(zip(PUBLISHED, factors * [*PUBLISHED.values()], strict=True))
    method = calibration.If2(particles=5000, starts=1, iterations=40, profile=False)
    off = setup.with_values(start)
    return calibration.fit(off, reports, BOUNDS, method=method, engine=ENGINE, seed=seed)


def main(data: Path, seeds: list[int]) -> None:
    setup, reports = london(data)
    found = calibration.particle_filter(setup, reports, ENGINE, particles=5000)
    print(found)
    figure, (above, below) = pyplot.subplots(2, figsize=(9, 6), layout="constrained")
    found.plot(ax=above).set_title("Each week's reports, as predicted from the weeks before")
    susceptible = found.smoothed["S"]
    band = susceptible.quantile([0.025, 0.975], "replicate")
    below.fill_between(susceptible["date"], *band, linewidth=0.6, edgecolor="C0")
    below.set(title="The susceptible, whom nobody counted: the middle 95%", ylabel="People")
    figure.savefig("london_measles.png", dpi=150)
    for seed in seeds:
        fit = searched(setup, reports, seed)
        print(fit, fit.filter(reports, particles=5000), sep="\n")


if __name__ == "__main__":
    _, folder, *seeds = sys.argv if sys.argv[1:] else sys.exit(__doc__)
    main(Path(folder), [*map(int, seeds)])
