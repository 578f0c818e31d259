"""Bahia's 2022 dengue, town by town: python examples/bahia_2022.py DATA_FOLDER

Pinho's model on all 417 municipalities and their bus links. Each town has its own biting rate and
its own reporting, pooled around the state's.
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
TRAVEL = {"passengers": (0.001, 40)}
BY_TOWN = (
    UNKNOWNS
    | TRAVEL
    | {"bites": calibration.Pooled(UNKNOWNS["bites"]), "reporting": calibration.Pooled((0.001, 1))}
)
ENGINE = epimodels.Ode(rtol=1e-4)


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


def dengue(region: metapop.Region) -> epimodels.Setup:
    model, parameters = epimodels.catalogue.pinho_dengue, PARAMETERS | GUESS
    return epimodels.Setup(model, parameters, INITIAL, start="2022-01-01", days=364, region=region)


def cases(
    data: Path, places: Sequence[str], reporting: float | str = "reporting"
) -> calibration.Observation:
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
        reporting=reporting,
    )


def fit_towns(data: Path) -> calibration.Fit:
    region, method = regions(data)["real"], calibration.Mle(starts=1, profile=False, draws=100)
    observed = cases(data, region.names)
    return calibration.fit(dengue(region), observed, BY_TOWN, method=method, engine=ENGINE)


def summed(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    return rows.groupby(by)[["observed", "expected"]].sum()


def peak_error(rows: pd.DataFrame) -> float:
    peaks = summed(rows, "date").max()
    return peaks["expected"] / peaks["observed"] - 1


def compare_peaks(label: str, rows: pd.DataFrame) -> None:
    print(f"\n{label}: the fitted peak is off by {peak_error(rows):+.0%}")
    for name, weeks in summed(rows, "date").items():
        peak = f"{weeks.max():,.0f} in the week to {weeks.idxmax():%d %B}"
        print(f"  {name}: {peak}; {weeks.sum():,.0f} in the year")


def describe(fit: calibration.Fit) -> None:
    print("Converged" if fit.converged else "Did not converge")
    print(fit.estimates[~fit.estimates.index.str.endswith("]")])
    print(f"AIC {fit.aic:,.0f}; {fit.diagnostics['degrees_of_freedom']:.0f} effective unknowns")
    rows, towns = fit.rows, summed(fit.rows, "place")
    compare_peaks("Bahia", rows)
    compare_peaks("Salvador", rows[rows["place"] == "Salvador"])
    compare_peaks("The other towns", rows[rows["place"] != "Salvador"])
    print()
    for name in "bites", "reporting":
        low, high = np.quantile(fit.best[f"{name}_by_place"], [0.05, 0.95])
        print(f"Nine towns in ten have {name} from {low:.2g} to {high:.2g}")
    print(f"Towns that report over 90%: {int((fit.best['reporting_by_place'] > 0.9).sum())}")
    print(f"Towns with no case: {(towns['observed'] == 0).sum()}")
    people = fit.setup.region.columns["population"]
    ill = fit.result["onset"].sum(("replicate", "day")).values
    print(f"Infected, by the model: {ill.sum() / people.sum():.0%} of the state", end="; ")
    print(f"over half of the people in {(ill > people / 2).sum()} towns")


def draw(fit: calibration.Fit) -> None:
    figure, axes = pyplot.subplots(3, 2, figsize=(11, 10), layout="constrained")
    state, totals, *largest = axes.flat
    fit.plot(ax=state).set_title("Bahia: the sum over towns")
    towns = summed(fit.rows, "place")
    totals.plot(towns["observed"], towns["expected"], "o", markersize=3, alpha=0.6)
    totals.plot(*[[0, towns.max(axis=None)]] * 2, color="black", linewidth=0.8)
    totals.set(xscale="symlog", yscale="symlog", xlabel="Observed", ylabel="Fitted")
    totals.set_title("Each town's cases in the year")
    for ax, town in zip(largest, towns["observed"].nlargest(4).index, strict=True):
        fit.plot(place=town, ax=ax).set_title(town)
    figure.savefig("bahia_2022.png", dpi=150)


def main(data: Path) -> None:
    began = time.perf_counter()
    fit = fit_towns(data)
    print(f"Fitted in {time.perf_counter() - began:.0f} s")
    describe(fit)
    draw(fit)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
