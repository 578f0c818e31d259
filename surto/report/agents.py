"""The part of a report that shows the agents themselves."""

import functools

from agents import Snapshots
from agents.display.pictures import PICTURE_SIZE
from epimodels import Infection
from epimodels.translation import tr
from surto.report.page import Figure, Image


def pictures(film: Snapshots) -> list[Figure | Image]:
    """An animation, and a still of the later day on which most are infectious."""
    flows = [flow for flow in film.setup.model.flows if isinstance(flow, Infection)]
    infectious = film.counts.columns.intersection([who for flow in flows for who, _ in flow.by])
    later = film.counts.loc[film.days[1:] or film.days, infectious]
    day = int(later.sum(axis=1).idxmax()) if len(infectious) else film.days[-1]
    shown, everyone = len(film.table(day)), film.counts.loc[day].sum()
    who = tr("Each dot is an agent.")
    if shown < everyone:
        who = tr(
            "The dots are a random {shown:,} of {everyone:,} agents; the legend counts all.",
            shown=shown,
            everyone=everyone,
        )
    still = Figure(
        tr("Day {day:,}. {who}", day=day, who=who), functools.partial(film.plot, day), PICTURE_SIZE
    )
    if len(film.days) == 1:
        return [still]
    first, *_, last = film.days
    return [still, Image(tr("Days {first:,} to {last:,}.", first=first, last=last), film.gif)]
