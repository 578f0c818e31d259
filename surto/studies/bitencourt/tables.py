"""Runs the six scenarios, and sets them beside the thesis's Tables 7 and 8."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from pydantic import Field

import agents
import epimodels
from calibration.comparison import diagnose
from epimodels.display import plots
from epimodels.support import progress
from surto.commands.compare import compare_summary
from surto.output import Output
from surto.report.agents import pictures
from surto.report.compare import compare_page
from surto.report.page import Figure, Section, Table
from surto.studies import study
from surto.studies.bitencourt import rules
from surto.studies.bitencourt.rules import ILL, PEOPLE, SCENARIOS, SEEDS
from surto.studies.study import Finding, mean_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = "susceptible", "infected", "deaths", "immune by vaccine", "immune by illness"
_TABLE_8 = {
    1: (656.8, 1343.2, 0, 0, 1343.2),
    2: (597.7, 1111, 31.2, 291.3, 1079.8),
    3: (364.8, 1034.5, 31.5, 600.7, 1003),
    4: (1055.1, 944.9, 27.5, 0, 917.3),
    5: (1564.7, 435.3, 13.5, 0, 421.7),
    6: (786.1, 386.7, 10.8, 827.2, 375.9),
}
_TABLE_7_SIR_PERCENT = 67
_PUBLISHED_RUNS = 10
_SIGMAS = 3.5
_LETTERS = (
    "S is susceptible and E incubating. P transmits before onset; F (the first cases) and I are "
    "ill and transmit; C is ill and no longer does. R has recovered, D has died, and V is immune "
    "by vaccine."
)


class Settings(study.Settings):
    replicates: int = Field(30, ge=2)
    radius: float = 0.1
    explain: bool = True  # find out why scenario 1 and the SIR differ


def reproduce(settings: Settings) -> Output:
    engine, runs = rules.engine(settings.radius), {}
    for number, controls in SCENARIOS.items():
        progress.announce(f"Scenario {number} of {len(SCENARIOS)}")
        setup = rules.controlled(controls)
        runs[number] = epimodels.run(
            setup, engine, replicates=settings.replicates, seed=settings.seed
        )
    curve = epimodels.run(rules.sir(), epimodels.Ode()).isel(replicate=0)
    film = agents.snapshots(rules.scenario(3), engine, frames=21, seed=settings.seed)

    infected, peak = _outcomes(runs[1])["infected"].mean(), _ill(runs[1]).max("day").mean().item()
    lead = [
        f"Each scenario ran {settings.replicates} times: {PEOPLE:,} agents for "
        f"{rules.DAYS * rules.HOURS:,} hours. The thesis gives means of {_PUBLISHED_RUNS} runs.",
        f"With no control the agents infect {infected / PEOPLE:.0%} of the people, and the SIR "
        f"{1 - curve.S[-1].item() / PEOPLE:.0%}. At the peak {peak / PEOPLE:.0%} of the agents are "
        f"ill, against the SIR's {curve.I.max().item() / PEOPLE:.0%}: a final size does not fix "
        "an epidemic's course.",
    ]
    headers = ["Scenario", "Doses", "Quarantine", "Lethality"]
    rows = [
        [str(n), c.coverage * (PEOPLE - SEEDS), f"{c.isolation:.0%}", f"{c.lethality:.0%}"]
        for n, c in SCENARIOS.items()
    ]
    ill = {f"Scenario {number}": _ill(one) for number, one in runs.items()}
    scenarios: list[Table | Figure] = [
        Table("The controls.", headers, rows),
        _table_8(runs),
        Figure("People ever infected: each run, beside Table 8.", functools.partial(_sizes, runs)),
        Figure(
            "People ill, as means over the runs.", functools.partial(mean_curves, ill, "People ill")
        ),
    ]
    beside_sir = Figure(
        "Scenario 1 (the mean, and the middle 95% of runs) beside the SIR with R0 = 1.6.",
        functools.partial(_beside_sir, runs[1], curve),
    )
    sections = [
        Section("Agents and the SIR", [beside_sir]),
        Section("The six scenarios", scenarios),
        Section("One run of scenario 3", [_LETTERS, *pictures(film)]),
    ]
    findings = [*_against_sir(runs[1], curve), *_against_table_8(runs)]
    credits = "After Bitencourt (2010)."
    done = study.conclude("Bitencourt's H1N1", settings, runs[1], findings, lead, sections, credits)
    return _explained(done, settings) if settings.explain else done


def _explained(done: Output, settings: Settings) -> Output:
    progress.announce("Comparing scenario 1 with the SIR")
    found = diagnose(
        rules.scenario(1),
        rules.engine(settings.radius),
        replicates=settings.replicates,
        seed=settings.seed,
        reference=rules.sir(),
        variables={"S": "S", "I": ILL},
    )
    chapter = compare_page("Scenario 1 against the SIR", found)
    lead = [*done.page.lead, f"{found.headline} {found.reason}".strip()]
    page = dataclasses.replace(done.page, lead=lead, chapters=[chapter])
    return dataclasses.replace(done, summary=done.summary | compare_summary(found), page=page)


def _ill(runs: xr.Dataset) -> xr.DataArray:
    return runs[ILL].to_dataarray().sum("variable")


def _outcomes(runs: xr.Dataset) -> dict[str, np.ndarray]:
    last = runs.isel(day=-1)
    values = last.S, SEEDS + runs.onset.sum("day"), last.D, last.V, last.R
    return {name: value.values for name, value in zip(_QUANTITIES, values, strict=True)}


def _mean_beside(what: str, published: float, values: np.ndarray) -> Finding:
    allowed = _SIGMAS * values.std(ddof=1) * math.sqrt(1 / _PUBLISHED_RUNS + 1 / len(values))
    passed = bool(abs(values.mean() - published) <= allowed)
    rule = f"within {allowed:.1f}: {_SIGMAS} standard errors" if allowed else "equal"
    return Finding(what, published, values.mean(), passed, rule)


def _against_table_8(runs: Mapping[int, xr.Dataset]) -> Iterator[Finding]:
    for number, row in _TABLE_8.items():
        for (name, values), published in zip(_outcomes(runs[number]).items(), row, strict=True):
            yield _mean_beside(f"Table 8, scenario {number}: {name}", published, values)


def _table_8(runs: Mapping[int, xr.Dataset]) -> Table:
    rows = []
    for number, row in _TABLE_8.items():
        pairs = zip(row, _outcomes(runs[number]).values(), strict=True)
        rows.append([str(number), *(f"{theirs:g} / {ours.mean():.1f}" for theirs, ours in pairs)])
    headers = ["Scenario", *map(str.capitalize, _QUANTITIES)]
    return Table("Table 8: published / obtained.", headers, rows)


def _against_sir(runs: xr.Dataset, curve: xr.Dataset) -> Iterator[Finding]:
    attack, peak = 100 * (1 - curve.S[-1].item() / PEOPLE), 100 * curve.I.max().item() / PEOPLE
    rounds_alike = round(attack) == _TABLE_7_SIR_PERCENT
    yield Finding(
        "Table 7: % infected, SIR", _TABLE_7_SIR_PERCENT, attack, rounds_alike, "rounds alike"
    )
    published = 100 * _TABLE_8[1][1] / PEOPLE
    infected = 100 * _outcomes(runs)["infected"] / PEOPLE
    yield _mean_beside("Table 7: % infected, agents", published, infected)
    yield Finding("% ill at the peak, SIR", None, peak, None, "the thesis only plots it")
    peaks = 100 * _ill(runs).max("day").values / PEOPLE
    higher = bool(peaks.mean() - peak > _SIGMAS * peaks.std(ddof=1) / math.sqrt(len(peaks)))
    rule = f"over {_SIGMAS} standard errors above the SIR's; the thesis calls the gap small"
    yield Finding("% ill at the peak, agents", None, peaks.mean(), higher, rule)


def _beside_sir(runs: xr.Dataset, curve: xr.Dataset, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    days = plots.time_axis(ax, runs)
    pairs = {"Susceptible": (runs.S, curve.S), "Ill": (_ill(runs), curve.I)}
    for colour, (name, (ours, theirs)) in zip(plots.PALETTE[::2], pairs.items(), strict=False):
        ax.plot(days, ours.mean("replicate"), color=colour, label=f"{name}, agents")
        band = ours.quantile([0.025, 0.975], "replicate").values
        ax.fill_between(days, *band, color=colour, alpha=0.18, linewidth=0)
        ax.plot(days, theirs, "--", color=colour, label=f"{name}, SIR")
    plots.count_axis(ax, "People")
    ax.legend(frameon=False)


def _sizes(runs: Mapping[int, xr.Dataset], ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    sizes = np.array([_outcomes(one)["infected"] for one in runs.values()])
    across = np.add.outer(list(runs), np.linspace(-0.22, 0.22, sizes.shape[1]))
    ax.scatter(across, sizes, 10, plots.PALETTE[0], alpha=0.6, linewidths=0, label="Our runs")
    published, at = [_TABLE_8[number][1] for number in runs], np.array(list(runs))
    ax.hlines(published, at - 0.32, at + 0.32, plots.PALETTE[2], label="Published mean")
    ax.set_xlabel("Scenario")
    plots.count_axis(ax, "People infected")
    ax.legend(frameon=False)
