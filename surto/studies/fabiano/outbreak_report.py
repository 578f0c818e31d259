"""What the report says of experiment 2."""

import dataclasses
from functools import partial

import numpy as np
import xarray as xr

from epimodels.experiments.variants import BASELINE
from surto.report.page import Figure, Section, Table
from surto.studies.fabiano import checks, equations, figures, outbreak
from surto.studies.fabiano.outbreak import Outbreak
from surto.studies.study import Finding


def lead(both: Outbreak, people: int) -> str:
    town, ode = (each["infection"].sum("day") for each in (both.town, both.ode))
    return (
        f"Among {people:,} people, {outbreak.CASES} cases in December lead to "
        f"{_infections(town.sel(variant=BASELINE))}; with vaccination and vector control, to "
        f"{_infections(town.sel(variant='both'))}. Given the town's mosquito season, Zhao's "
        f"equations have {_mean(ode, BASELINE):,} and {_mean(ode, 'both'):,}."
    )


def findings(both: Outbreak) -> list[Finding]:
    def gap(variant: str) -> float:
        town, ode = (each.sel(variant=variant) for each in (both.town, both.ode))
        return 100 * checks.gap(town, ode, equations.FEMALES)

    what, usual = "Equations with the town's season: largest gap in females", gap(BASELINE)
    rule = "With no response, the town's mean stays within 5% of the equations' peak"
    reason = "Each applies the control in its own way."
    return [
        Finding(f"{what}, %", None, usual, usual <= 5, rule),
        Finding(f"{what} under vector control, %", None, gap(outbreak.CONTROL), rule=reason),
    ]


def section(both: Outbreak) -> Section:
    count = both.town.sizes["replicate"]
    lines = "Solid lines are the town"
    lines += f": the mean of {count} runs, shaded over their middle 95%." if count > 1 else "."
    return Section(
        "Experiment 2: an outbreak",
        [
            f"From day {outbreak.RESPONSE}, vaccination reaches {outbreak.VACCINATION:.0%} of the "
            f"susceptible a day, from a stock for {outbreak.COVERED:.0%} of the town. Vector "
            f"control removes {outbreak.REMOVED:.0%} of the breeding sites, and sprays for "
            f"{outbreak.SPRAYED_DAYS} days, killing adults at {outbreak.SPRAYING} a day. A bed "
            f"spares {outbreak.SPARED:.0%} of those who would die.",
            "Zhao's equations (the ODE) have the town's mosquito season. Each day, as many females "
            "emerge as did in the town with no response, on average, and they die and incubate "
            "the virus at the town's rates for that day's temperature. Biting follows the weather "
            "in neither. Vector control cuts that emergence by the share of sites removed, and "
            "sprays as in the town. Nothing is fitted to the infections.",
            Figure(f"The mosquitoes' season. {lines}", partial(figures.seasons, both)),
            Figure(f"The outbreak. {lines}", partial(figures.variants, both)),
            _totals(both, {"Infections": "infection", "Deaths": "death"}),
            dataclasses.replace(_totals(both, {"Doses": "doses"}), folded=True),
            *_what_is_left(both),
        ],
    )


def _mean(totals: xr.DataArray, variant: str) -> int:
    return round(float(totals.sel(variant=variant).mean()))


def _range(totals: xr.DataArray) -> str:
    return f"{totals.min():,.0f} to {totals.max():,.0f}"


def _infections(totals: xr.DataArray) -> str:
    spread = f"{_range(totals)} over {totals.size} runs" if totals.size > 1 else "one run"
    return f"{totals.mean():,.0f} infections ({spread})"


def _totals(both: Outbreak, flows: dict[str, str]) -> Table:
    count = both.town.sizes["replicate"]
    columns: dict[str, list[object]] = {"Response": list(both.town["variant"].values)}
    for what, flow in flows.items():
        town, ode = (each[flow].sum("day") for each in (both.town, both.ode))
        columns[f"{what}, town"] = list(town.mean("replicate").values.round())
        if count > 1:
            columns[f"{what}, range"] = [_range(runs) for runs in town]
        columns[f"{what}, ODE"] = list(ode.mean("replicate").values.round())
    runs = f"the mean of {count} runs, and their range" if count > 1 else "one run"
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{' and '.join(flows).capitalize()}. The town's are {runs}.", list(columns), rows)


def _what_is_left(both: Outbreak) -> list[str]:
    town, ode = (each["infection"].sum("day") for each in (both.town, both.ode))
    runs, exact, bites = town.sel(variant=BASELINE), _mean(ode, BASELINE), both.biting
    words = [
        f"With no response, the equations give {exact:,} infections; held at 25 °C with full "
        f"sites, they would give {both.seasonless['infection'].sum():,.0f}. The town has "
        f"{_infections(runs)}."
    ]
    if runs.size > 1:
        side = "below" if exact < runs.min() else "above" if exact > runs.max() else "within"
        words[0] += f" The equations lie {side} the range of its runs."
    if np.isfinite(bites).all():
        words.append(
            "What is left of the gap is chance, and who is bitten. The equations spread bites "
            "evenly over everyone. Beside what that would give with the town's own daily counts, "
            f"the town infects {bites.infected_mosquitoes:.2f} times as many mosquitoes, and "
            f"{bites.infected_people:.2f} times as many people. Such differences compound with "
            "each generation of cases."
        )
        words.append(
            "The map pulls both ways. The ill stay at home by day and take the bites of those who "
            "are out, and cases arise where mosquitoes are many: so more mosquitoes are infected. "
            "Infectious mosquitoes stay near people who have had the virus already: so fewer "
            "people are. And females wait for a mate or find a building empty, so that they take "
            f"{bites.meals:.0%} of the equations' meals."
        )
    in_town, in_ode = (
        equations.females(each.sel(variant=outbreak.CONTROL, day=slice(outbreak.RESPONSE, None)))
        for each in (both.town, both.ode)
    )
    return [
        *words,
        f"Once vector control begins, the town has {in_town.mean():,.0f} females on the average "
        f"day, and the equations {in_ode.mean():,.0f}. In the equations, females killed by "
        "spraying are not missed as mothers, and removal acts at once and evenly. Nor have they "
        "beds to spare lives.",
    ]
