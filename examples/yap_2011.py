"""Pinho's model on the 2011 dengue outbreak in Yap: python examples/yap_2011.py DATA_FOLDER"""

import sys
from pathlib import Path

from matplotlib import pyplot

import calibration
import epimodels

PEOPLE = 7391
# The mosquitoes start at rest, so that `capacity`, in larvae for each person, is their one unknown.
SETUP = epimodels.Setup(
    epimodels.catalogue.pinho_dengue,
    {
        "b": 0.5,
        "C": f"capacity * {PEOPLE}",
        "larvae": "C * (1 - mu_m * (gamma_m + mu_a) / (k * delta * gamma_m))",
    },
    {"A": "larvae", "Ms": "larvae * gamma_m / mu_m", "Hs": f"{PEOPLE} - seeds", "Hi": "seeds"},
    start="2011-06-30",
    days=287,
)
UNKNOWNS = {"capacity": (0.01, 100), "seeds": (1e-4, 100), "reporting": (0.01, 1)}


def main(data: Path) -> None:
    cases = calibration.read_observation(
        data / "outbreaks" / "dengue_yap_2011.csv",
        time="onset_date",
        column="value",
        dated="end",
        of="onset",
        noise="negative_binomial",
    )
    variants = {
        "Mosquitoes live 33 days, as in the catalogue": UNKNOWNS,
        "Their mortality is estimated": UNKNOWNS | {"mu_m": (0.02, 1)},
    }
    figure, axes = pyplot.subplots(2, figsize=(7.2, 7), layout="constrained")
    for ax, (title, unknowns) in zip(axes, variants.items(), strict=True):
        fit = calibration.fit(SETUP, cases, unknowns)
        print(f"\n{title}\n{fit}\nAIC {fit.aic:.1f}; R0 {fit.r0().round(2).to_dict()}")
        fit.plot(ax=ax).set_title(title)
    figure.savefig("yap_2011.png", dpi=150)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
