"""Do bus links predict Bahia's 2022 dengue? python examples/bahia_2022.py DATA_FOLDER

Pinho's model on all 417 municipalities is fitted to three quarters of them, with the real links,
with gravity links and with none. Each fit is scored on the quarter that it never saw.
"""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import calibration
import epimodels
import metapop

CASES = "bahia/dengue_weekly_2021_2022.csv"
PARAMETERS = {
    "b": "bites * seasonal(amplitude, peak_day)",
    "C": "0.5 * population",
    "larvae": "C * (1 - mu_m * (gamma_m + mu_a) / (k * delta * gamma_m))",
    # Each place starts from its own cases late in 2021, and from a share that all have.
    "seeds": "min(per_case * late_cases + per_person * population, 0.1 * population)",
}
INITIAL = {
    "A": "larvae",
    "Ms": "larvae * gamma_m / mu_m",
    "Mi": "0.5 * seeds",
    "Hs": "population - 2 * seeds",
    "He": "seeds",
    "Hi": "seeds",
}
UNKNOWNS = {
    "bites": (0.02, 0.3),
    "amplitude": (0, 1),
    "peak_day": (0, 150),
    "per_case": (0.01, 10),
    "per_person": (1e-7, 1e-2),
}
GUESS = {"bites": 0.08, "amplitude": 0.6, "peak_day": 60, "per_case": 0.5, "per_person": 1e-4}
REPORTING = 0.1  # assumed: these data cannot separate it from the seeds
METHOD = calibration.Mle(starts=1, profile=False, draws=8)


def regions(data: Path) -> dict[str, metapop.Region]:
    towns = pd.read_csv(data / "bahia" / "municipalities.csv")
    # Week 52 can hold onsets from the January before.
    late = pd.read_csv(data / CASES).query("year == 2021 and 44 <= epiweek <= 51")
    totals = late.groupby("ibge_code")["probable_cases"].sum()
    towns["late_cases"] = towns["ibge_code"].map(totals).fillna(0)
    places = metapop.read_places(towns, {"id": "ibge_code", "population": "pop_census_2022"})
    ends = {"a": "ibge_code_a", "b": "ibge_code_b", "departures": "weekly_departures"}
    real = metapop.read_links(data / "bahia" / "road_links_2016.csv", places, ends)
    return {
        "real": metapop.Region(places, real, passengers=1),
        "gravity": metapop.Region(places, metapop.gravity_links(places), passengers=1),
        "none": metapop.Region(places),
    }


def fit_and_score(data: Path, region: metapop.Region) -> tuple[calibration.Fit, pd.DataFrame]:
    def cases(places: Sequence[str]) -> calibration.Observation:
        return calibration.read_observation(
            data / CASES,
            time="epiweek",
            column="probable_cases",
            by_place="ibge_code",
            where={"year": 2022},
            places=places,
            omitted="zero",
            of="onset",
            noise="negative_binomial",
            reporting=REPORTING,
        )

    shuffled = np.random.default_rng(2022).permutation(region.names).tolist()
    unseen, seen = shuffled[: len(shuffled) // 4], shuffled[len(shuffled) // 4 :]
    setup = epimodels.Setup(
        epimodels.catalogue.pinho_dengue,
        PARAMETERS | GUESS,
        INITIAL,
        start="2022-01-01",
        days=364,
        region=region,
    )
    unknowns = UNKNOWNS | ({"passengers": (0.001, 40)} if region.links else {})
    engine = epimodels.Ode(rtol=1e-4)
    fit = calibration.fit(setup, cases(seen), unknowns, method=METHOD, engine=engine)
    return fit, fit.score(cases(unseen))


def main(data: Path) -> None:
    figure, axes = pyplot.subplots(3, figsize=(7.2, 9), layout="constrained")
    scores = {}
    for ax, (name, region) in zip(axes, regions(data).items(), strict=True):
        began = time.perf_counter()
        fit, unseen = fit_and_score(data, region)
        print(f"\nLinks: {name} ({time.perf_counter() - began:.0f} s)\n{fit}", flush=True)
        scores[name] = unseen.groupby("place")["log_likelihood"].sum()
        fit.plot(ax=ax).set_title(f"Links: {name}")
    figure.savefig("bahia_2022.png", dpi=150)
    table = pd.DataFrame(scores)
    behind = table.sub(table[table.sum().idxmax()], axis=0)
    # Weeks within a place are far from independent, so the error is taken over places.
    ranking = {"score": table.sum(), "behind": behind.sum(), "error": behind.sem() * len(table)}
    print(f"\nLog-likelihood of the {len(table)} places left out")
    print(pd.DataFrame(ranking).sort_values("score", ascending=False).round(1))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
