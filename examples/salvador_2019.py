"""Does temperature explain Salvador's 2019 dengue? python examples/salvador_2019.py DATA_FOLDER"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import calibration
import epimodels

PEOPLE = 2_675_656  # the 2010 census
PARAMETERS = {
    "b": 0.5,
    "C": f"capacity * {PEOPLE}",
    "larvae": "C * (1 - mu_m * (gamma_m + mu_a) / (k * delta * gamma_m))",
}
INITIAL = {
    "A": "larvae",
    "Ms": "larvae * gamma_m / mu_m",
    "Mi": "seeds * capacity",
    "Hs": f"{PEOPLE} - 2 * seeds",
    "He": "seeds",
    "Hi": "seeds",
}
UNKNOWNS = {"capacity": (0.001, 10), "seeds": (1, 3e5), "reporting": (1e-4, 1)}


def main(data: Path) -> None:
    weeks = pd.read_csv(
        data / "bahia" / "salvador_weekly_2011_2019.csv", parse_dates=["week_start"]
    )
    weeks = weeks[weeks["week_start"].between("2018-12-30", "2019-12-22")]
    cases = calibration.read_observation(
        weeks, time="week_start", column="casos", of="onset", noise="negative_binomial"
    )
    weather = weeks.set_index("week_start")["temp_mean"]
    variants = {"Each week's temperature": weather, "The year's mean temperature": weather.mean()}
    figure, axes = pyplot.subplots(2, figsize=(7.2, 7), layout="constrained")
    for ax, (title, temperature) in zip(axes, variants.items(), strict=True):
        setup = epimodels.Setup(
            epimodels.catalogue.pinho_temperature,
            PARAMETERS | {"temperature": temperature},
            INITIAL,
            start="2018-12-30",
            days=364,
        )
        fit = calibration.fit(setup, cases, UNKNOWNS)
        print(f"\n{title}\n{fit}\nAIC {fit.aic:.1f}; R0 {fit.r0().round(2).to_dict()}")
        fit.plot(ax=ax).set_title(title)
    figure.savefig("salvador_2019.png", dpi=150)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
