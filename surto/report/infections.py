"""The part of a report, and of a summary, that tells who infected whom."""

import functools
import json
from typing import Any

import numpy as np

from agents import InfectionRecord
from epimodels.translation import formatted, marked, tr
from surto.report.page import Figure, Section, Table

_TOP = 0.2
_CAPTIONS = {
    "layers": marked("Where people were infected, as a mean over the runs."),
    "reproduction_number": marked(
        "The case reproduction number: how many people those who were infected on each day went "
        "on to infect, with 95% limits."
    ),
    "generation_intervals": marked(
        "Generation intervals: the time from one infection to the next."
    ),
    "offspring": marked("How many people each case infected."),
    "tree": marked(
        "The start of one chain, in the first run. A line joins each case to its infector."
    ),
}


def transmission(record: InfectionRecord) -> dict[str, Any]:
    offspring = np.sort(record.offspring())[::-1]
    by_top = offspring[: round(_TOP * len(offspring))].sum()
    return {
        "complete_until": record.complete_until,
        "generation_interval": record.generation_intervals().mean(),
        "offspring": offspring.mean() if len(offspring) else None,
        "dispersion": record.dispersion(),
        "share_by_top_fifth": by_top / offspring.sum() if offspring.any() else None,
        "layers": json.loads(record.attack_rates().to_json(orient="index", double_precision=15)),
    }


def _percent(share: float | None) -> str:
    return "–" if share is None else formatted(share, ".1%")


def infections_section(record: InfectionRecord, found: dict[str, Any]) -> Section:
    layers, runs = found["layers"], record.result.sizes["replicate"]
    blocks: list[Any] = [" ".join(_sentences(found, record.result.sizes["day"] - 1))]
    if not any(own["infections"] for own in layers.values()):
        return Section(tr("Who infected whom"), [tr("Nobody infected anybody.")])
    if record.result.attrs["engine"] == "hybrid":
        blocks.insert(0, tr("The record covers the places of agents alone."))
    keys = "share", "secondary_attack_rate", "group_attack_rate"
    rows = [
        [name, own["infections"] / runs, *(_percent(own[key]) for key in keys)]
        for name, own in layers.items()
    ]
    caption = tr(
        "The secondary attack rate is the share of a case's contacts whom it infects, of those "
        "not infected before it. The group's is the share of its first case's contacts whom "
        "anyone there infects."
    )
    headers = [
        tr("Layer"),
        tr("Infections in a run"),
        tr("Share"),
        tr("Secondary attack rate"),
        tr("In the group"),
    ]
    blocks.append(Table(caption, headers, rows))
    shown = dict(_CAPTIONS)
    if np.isnan(found["generation_interval"]):
        del shown["generation_intervals"]
    if found["share_by_top_fifth"] is None:
        del shown["offspring"]
    blocks += [
        Figure(tr(text), functools.partial(record.plot, kind)) for kind, text in shown.items()
    ]
    return Section(tr("Who infected whom"), blocks)


def _sentences(found: dict[str, Any], days: int) -> list[str]:
    told, layers, until = [], found["layers"], found["complete_until"]
    if len(layers) > 1:
        most = max(layers, key=lambda name: layers[name]["share"])
        told.append(
            tr(
                "The layer with the most infections was {most}, with {share:.0%}.",
                most=most,
                share=layers[most]["share"],
            )
        )
    if not np.isnan(interval := found["generation_interval"]):
        told.append(
            tr(
                "A case passed the infection on after {interval:.3g} days, on average.",
                interval=interval,
            )
        )
    if (top := found["share_by_top_fifth"]) is not None:
        k = tr(" (dispersion k = {dispersion:.2g})", dispersion=found["dispersion"]) * bool(
            np.isfinite(found["dispersion"])
        )
        told.append(
            tr(
                "The fifth of the cases who infected the most caused {top:.0%} of all{k}.",
                top=top,
                k=k,
            )
        )
    if until < 0:
        told.append(tr("Too many cases were still ill at the end to tell how many each infects."))
    elif until < days:
        told.append(
            tr(
                "These figures take the cases up to day {until:,}, as later ones were still ill.",
                until=until,
            )
        )
    return told
