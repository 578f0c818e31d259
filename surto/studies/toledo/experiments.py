"""The thesis's experiments. Each gives its findings and a section of the report."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import stats

import epimodels
from agents import Network, graphs
from epimodels import Setup, plots, progress
from epimodels.engine import Engine
from epimodels.search import Threshold, critical_value
from epimodels.search_vaccine import least_rate, least_stock
from surto.output import Output
from surto.report.page import Figure, Section, Table, number
from surto.studies import study
from surto.studies.study import Finding
from surto.studies.toledo.rules import AsProgrammed, as_written, scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NODES, ILL = 10_000, 100
ORDERS = {"random": "at random", "degree": "by degree", "neighbours": "to hubs' neighbours"}
# By order and first day: doses a day, and in all.
TABLE_2 = {
    ("random", 0): (900, 9500),
    ("degree", 0): (850, 6900),
    ("neighbours", 0): (850, 8800),
    ("random", 10): (900, 8900),
    ("degree", 10): (850, 6000),
    ("neighbours", 10): (850, 7500),
}

# The reference is an independent NumPy program. These are the yardsticks of the checks.
# By reading: the peak's day, then the mean and SD of the peak, and of days 30 to 60.
REFERENCE_COURSE = {"program": (1, (2554, 52), (385, 5)), "text": (3, (6129, 75), (1221, 9))}
# Runs out of 40 with nobody ill on day 100.
REFERENCE_EXTINCT = {
    ("program", "K", 0.20): 1,
    ("program", "K", 0.13): 37,
    ("program", "p_c", 0.90): 5,
    ("program", "p_c", 0.95): 37,
    ("text", "K", 0.13): 0,
    ("text", "K", 0.06): 22,
    ("text", "p_c", 1.0): 0,
}
REFERENCE_CLEARED = (0.73, 0.84)
REFERENCE_LATTICE = 10.6
SIGMAS = 3.5

Part = tuple[list[Finding], Section]


class Settings(study.Settings):
    replicates: int = Field(40, ge=20)  # for each scenario, and each value that a search tries
    chance: float = Field(0.8, gt=0, lt=1)  # of clearing the disease, in the searches
    searches: bool = True


def reproduce(settings: Settings) -> Output:
    network = Network(graphs.communities(100, 100, seed=settings.seed), per_contact=True)
    engines = {"program": AsProgrammed(network), "text": as_written(network)}
    progress.announce("The reference scenario")
    runs = {name: _run(scenario(NODES, ILL, 60), e, settings, None) for name, e in engines.items()}
    parts = [_course(runs)]
    progress.announce("Clearing the disease with no vaccine")
    parts.append(_thresholds(engines, settings))
    progress.announce("Vaccination")
    parts.append(_table_2(engines["program"], settings))
    if settings.searches:
        parts.append(_least_doses(engines["program"], settings))
    progress.announce("Schimit and Monteiro's lattice")
    parts.append(_lattice(settings))
    edges = len(network.graph.edges)
    rule = "100 × 400 within groups and 5 × 4,950 between; the thesis counts 5,050 pairs of groups"
    findings = [Finding("Edges", 65_250, edges, edges == 100 * 400 + 5 * math.comb(100, 2), rule)]
    findings += [finding for found, _ in parts for finding in found]
    peaks = {name: number(run["I"].max("day").mean()) for name, run in runs.items()}
    lead = [
        "The thesis's text and the program that drew its figures follow different rules, so both "
        f"are run. The epidemic peaks at {peaks['program']} ill under the program's and at "
        f"{peaks['text']} under the text's; about 2,500 was published.",
        "“Reference” values come from an independent implementation of each reading.",
    ]
    title = "Toledo (2017): vaccination on a network"
    credits = "After F. G. E. Toledo's thesis on vaccination strategies (Mackenzie, 2017)."
    sections = [section for _, section in parts]
    return study.conclude(title, settings, runs["program"], findings, lead, sections, credits)


def _run(setup: Setup, engine: Engine, settings: Settings, keep: str | None = "I") -> xr.Dataset:
    replicates, seed = settings.replicates, settings.seed
    return epimodels.run(setup, engine, replicates=replicates, seed=seed, keep=keep)


def _cleared(result: xr.Dataset) -> int:
    return int((result["I"].isel(day=-1) == 0).sum())


def _near(what: str, published: str, runs: xr.DataArray, reference: tuple[int, int]) -> Finding:
    mean, spread = reference
    allowed = SIGMAS * spread * math.sqrt(1 / 10 + 1 / len(runs))
    found, rule = float(runs.mean()), f"within {allowed:.0f} of the reference, {mean:,}"
    return Finding(what, published, found, abs(found - mean) <= allowed, rule)


def _course(runs: Mapping[str, xr.Dataset]) -> Part:
    findings, figures = [], []
    for reading, run in runs.items():
        (day, peak, level), ill = REFERENCE_COURSE[reading], run["I"]
        found = int(ill.mean("replicate").values.argmax())
        settled = ill.sel(day=slice(30, 60)).mean("day")
        name = reading.title()
        findings += [
            _near(f"{name}: most ill at once", "about 2,500", ill.max("day"), peak),
            Finding(f"{name}: day of the peak", 1, found, found == day, f"the reference, {day}"),
            _near(f"{name}: ill on days 30 to 60", "about 400", settled, level),
        ]
        draw = functools.partial(epimodels.plot, run.sel(day=slice(0, 30)), ["S", "I", "R"])
        figures.append(Figure(f"As the {reading} has it.", draw, (7.2, 2.8)))
    text = (
        "In the text, all nodes change at once and v ill neighbours infect with chance "
        "1 − exp(−Kv). The program visits nodes in order, so infection chains within a day; it "
        "squares v; and it lets the newly ill recover or die before they are counted."
    )
    return findings, Section("The reference scenario", [text, *figures])


def _interval(found: Threshold) -> str:
    return f"{number(found.value)} ({number(found.low)} to {number(found.high)})"


def _thresholds(engines: Mapping[str, Engine], settings: Settings) -> Part:
    setup, runs, findings = scenario(NODES, ILL, 100), settings.replicates, []
    for (reading, name, value), expected in REFERENCE_EXTINCT.items():
        found = _cleared(_run(setup.with_values({name: value}), engines[reading], settings))
        alike = stats.fisher_exact([[found, runs - found], [expected, 40 - expected]]).pvalue > 1e-3
        dies = value <= 0.13 if name == "K" else value >= 0.94
        what = f"{reading.title()}: extinct by day 100 at {name} = {value:g}"
        rule = f"the reference, {expected} of 40, by Fisher's test at 0.1%"
        published = "dies out" if dies else "persists"
        findings.append(Finding(what, published, f"{found} of {runs}", bool(alike), rule))
    blocks: list[str | Figure] = [
        "With no vaccine, the disease dies out if infectivity K is low enough, or the daily chance "
        "of cure p_c high enough. Under the text's rules even certain cure does not stop it."
    ]
    searched = [("K", (0.05, 0.3), 0.13), ("p_c", (0.8, 1), 0.94)] if settings.searches else []
    for name, between, published_value in searched:
        critical = critical_value(
            setup,
            engines["program"],
            name,
            between,
            chance=settings.chance,
            replicates=runs,
            seed=settings.seed,
            step=0.005,
        )
        rule = f"clears {settings.chance:.0%} of runs by day 100; the thesis asks for 10 in a row"
        findings.append(
            Finding(f"Program: critical {name}", published_value, _interval(critical), None, rule)
        )
        caption = f"The search for the critical {name}, under the program's rules."
        blocks.append(Figure(caption, critical.plot, (7.2, 2.8)))
    return findings, Section("Clearing the disease with no vaccine", blocks)


def _campaign(order: str, first_day: int, **values: float) -> Setup:
    daily, stock = TABLE_2[order, first_day]
    values = {"daily": daily, "stock": stock, "first_day": first_day} | values
    return scenario(NODES, ILL, 60, order).with_values(values)


def _table_2(engine: Engine, settings: Settings) -> Part:
    # Three times the runs, as a share is a coarse measure.
    more = settings.model_copy(update={"replicates": 3 * settings.replicates})
    low, high = (
        share + side * SIGMAS * math.sqrt(share * (1 - share) / more.replicates)
        for share, side in zip(REFERENCE_CLEARED, (-1, 1), strict=True)
    )
    rule = f"the reference's 73–84%, with sampling error: {low:.0%} to {min(high, 1):.0%}"
    findings, curves = [], {}
    for (order, first_day), (_, stock) in TABLE_2.items():
        result = _run(_campaign(order, first_day), engine, more)
        share = _cleared(result) / more.replicates
        what = f"Cleared by {stock:,} doses {ORDERS[order]}, from day {first_day}"
        findings.append(Finding(what, "10 of 10", f"{share:.0%}", low <= share <= high, rule))
        if first_day:
            curves[f"{stock:,} doses {ORDERS[order]}"] = result["I"]
    slow = _run(_campaign("random", 0, daily=400, stock=1e12), engine, settings)
    found = f"{_cleared(slow)} of {settings.replicates}"
    what = "Cleared by 400 doses a day, without end"
    findings.append(Finding(what, "endemic", found, not _cleared(slow), "no run clears"))
    curves["400 a day from day 0"] = slow["I"]
    caption = "Mean numbers ill under Table 2's campaigns from day 10, and under too slow a one."
    text = (
        "Under the program's rules. The thesis took ten clear runs in a row for eradication, which "
        "can happen by luck at doses that fail one time in five."
    )
    return findings, Section("Table 2", [text, Figure(caption, functools.partial(_ill, curves))])


def _ill(curves: Mapping[str, xr.DataArray], *, ax: "Axes") -> None:
    plots.styled_axes(ax)
    for colour, (label, ill) in zip(plots.PALETTE, curves.items(), strict=False):
        late = ill.sel(day=slice(5, None))
        ax.plot(plots.time_axis(ax, late), late.mean("replicate"), color=colour, label=label)
    plots.count_axis(ax, "People ill")
    ax.legend(frameon=False)


def _least_doses(engine: Engine, settings: Settings) -> Part:
    rate, stock = (
        functools.partial(
            search, chance=settings.chance, replicates=settings.replicates, seed=settings.seed
        )
        for search in (least_rate, least_stock)
    )
    findings, rows, stocks, paces = [], [], {}, {}
    for (order, first_day), (daily, total) in TABLE_2.items():
        progress.announce(f"The least doses {ORDERS[order]}, from day {first_day}")
        found = stock(_campaign(order, first_day), engine, (4000, 13_600), step=100)
        if not first_day:
            paces[order] = rate(_campaign(order, 0, stock=1e12), engine, (400, 1200), step=50)
        stocks[order, first_day] = found
        pace = None if first_day else _interval(paces[order])
        rows.append([ORDERS[order], first_day, daily, pace, total, _interval(found)])
    for first_day in 0, 10:
        ranked = sorted(ORDERS, key=lambda order: stocks[order, first_day].value)
        findings.append(
            Finding(
                f"Orders by the least stock, from day {first_day}",
                "degree, neighbours, random",
                ", ".join(ranked),
                (ranked[0], ranked[-1]) == ("degree", "random"),
                "degree needs the fewest doses, and random the most",
            )
        )
    headers = [
        "Given",
        "From day",
        "A day, published",
        "Least a day",
        "Stock, published",
        "Least stock",
    ]
    caption = (
        f"The least that clears {settings.chance:.0%} of runs by day 60, with 95% intervals. The "
        "daily rate is found with no limit on stock, and the stock at the published rate."
    )
    figure = Figure("The least stock, beside Table 2.", functools.partial(_stocks, stocks))
    return findings, Section("The least doses", [figure, Table(caption, headers, rows)])


def _stocks(found: Mapping[tuple[str, int], Threshold], *, ax: "Axes") -> None:
    plots.styled_axes(ax)
    labels = [f"{ORDERS[order].capitalize()}, from day {day}" for order, day in found]
    value, low, high = np.array([(f.value, f.low, f.high) for f in found.values()]).T
    errors = np.nan_to_num([value - low, high - value], posinf=0)
    ax.errorbar(value, labels, xerr=errors, fmt="o", color=plots.PALETTE[0], label="Obtained")
    ax.plot(
        [TABLE_2[key][1] for key in found],
        labels,
        "x",
        color=plots.PALETTE[2],
        label="Published",
        zorder=3,
    )
    ax.set_xlabel("Doses in all")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.invert_yaxis()
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _lattice(settings: Settings) -> Part:
    engine = as_written(Network(graphs.lattice(200, 200), per_contact=True))
    result = epimodels.run(scenario(40_000, 200, 100), engine, replicates=5, seed=settings.seed)
    share = result["I"] / 400
    level = float(share.sel(day=slice(50, 100)).mean())
    findings = [
        Finding(
            "Lattice: % ill on days 50 to 100",
            "about 10",
            level,
            abs(level - REFERENCE_LATTICE) <= 0.15,
            f"within 0.15 of the reference, {REFERENCE_LATTICE}",
        ),
        Finding(
            "Lattice: % ill at the peak",
            "about 40",
            float(share.max("day").mean()),
            None,
            "it depends on a neighbourhood that the thesis does not give",
        ),
    ]
    caption = "A torus of 200 by 200 cells with eight neighbours each, all changing at once."
    figure = Figure(caption, functools.partial(epimodels.plot, result, ["S", "I", "R"]), (7.2, 2.8))
    return findings, Section("Schimit and Monteiro's lattice", [figure])
