"""SEIRS on a block of 17 lots: as agents, as the cellular automaton and as the ODE."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

import agents
import epimodels
from agents import Agents, Automaton, Lots
from epimodels import Fixed, Setup, Uniform, catalogue
from epimodels.support import progress
from surto.output import Output
from surto.report.agents import pictures
from surto.report.page import Figure, Section, Table
from surto.studies import study
from surto.studies.kaizer import packing
from surto.studies.study import Finding, mean_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The thesis gives neither sizes nor rates, so these are ours. Lots face two streets, back to back.
_FRONTS = (14, 8, 10, 7, 12, 9, 8, 12), (12, 7, 9, 11, 6, 10, 8, 7, 10)
_DEPTHS = (22, 22, 18, 22, 22, 16, 22, 22), (26, 26, 26, 20, 26, 26, 22, 26, 26)
_RATES = {"beta": 0.6, "sigma": 1 / 4, "gamma": 1 / 7, "omega": 1 / 45}
_STAYS = {"E": Fixed(4), "I": Uniform(5, 9), "R": Uniform(30, 60)}
_SEEDED_LOT, _ILL_SHARE = "1", 0.005
_DEFAULT_STEP_ERROR = 0.02


class Settings(study.Settings):
    days: int = Field(200, ge=1)
    replicates: int = Field(4, ge=1)
    agents: int = Field(30_000, ge=200)
    # The comparison of storage takes this many agents, on a block enlarged to hold them.
    timed_agents: int = Field(2_000_000, ge=200)


def lots_table(scale: int = 1) -> pd.DataFrame:
    rows = [
        (0 if is_south else -depth, sum(fronts[:index]), depth, front)
        for is_south, (fronts, depths) in enumerate(zip(_FRONTS, _DEPTHS, strict=True))
        for index, (front, depth) in enumerate(zip(fronts, depths, strict=True))
    ]
    numbers = pd.RangeIndex(1, len(rows) + 1, name="lot")
    return scale * pd.DataFrame(rows, numbers, ["top", "left", "rows", "columns"])


def _setup(people: int, days: int, timed: bool) -> Setup:
    model = catalogue.seirs.with_durations(**_STAYS) if timed else catalogue.seirs
    ill = round(_ILL_SHARE * people)
    return Setup(model, _RATES, {"S": people - ill, "I": ill}, days=days)


def reproduce(settings: Settings) -> Output:
    plain, timed = (_setup(settings.agents, settings.days, timed) for timed in (False, True))
    even, seeded = Lots(lots_table()), Lots(lots_table(), seeds={"I": _SEEDED_LOT})
    run = functools.partial(epimodels.run, replicates=settings.replicates, seed=settings.seed)
    kaizers = Agents(seeded, dt=1, single_jump=True)
    progress.announce("Running the block")
    curve = run(plain, epimodels.Ode())
    scattered = {
        "ODE": curve,
        "Automaton": run(plain, Automaton(even)),
        "Agents": run(plain, Agents(even)),
    }
    focused = {
        "ODE": curve,
        "Automaton": run(plain, Automaton(seeded)),
        "Agents": run(plain, Agents(seeded)),
        "Agents, Kaizer's cycle": run(timed, kaizers),
    }
    film = agents.snapshots(timed, kaizers, seed=settings.seed)
    days = 0, settings.days // 4, settings.days
    maps = [Automaton(seeded).cells(plain, day) for day in days]

    progress.announce("Timing packed and unpacked agents")
    scale = int(np.clip(np.sqrt(settings.timed_agents / 2 / len(even.plan.cells)), 1, 19))
    large = Agents(Lots(lots_table(scale)), dt=1, single_jump=True)
    findings = [
        *packing.bit_examples(kaizers.prepare(timed).layout),
        *_automaton_checks(maps, scattered["Automaton"], curve),
        *_peaks(scattered, "cases anywhere"),
        *_peaks({n: runs for n, runs in focused.items() if n != "ODE"}, "cases in one lot"),
        *packing.against_unpacked(_setup(settings.timed_agents, 30, True), large, settings.seed),
    ]
    lead = [
        f"{settings.agents:,} agents walk on the {len(even.plan.cells):,} cells of 17 lots. The "
        "thesis gives the word's layout and worked examples, but no sizes, rates or results: "
        "the block and the rates here are ours."
    ]
    sections = _sections(scattered, focused, maps[1])
    sections.append(Section("One run of Kaizer's cycle", pictures(film)))
    result, credits = focused["Agents, Kaizer's cycle"], "After Kaizer (2016)."
    return study.conclude(
        "Kaizer's bitstrings", settings, result, findings, lead, sections, credits
    )


def _automaton_checks(
    maps: list[xr.Dataset], even: xr.Dataset, curve: xr.Dataset
) -> Iterator[Finding]:
    cells = xr.concat([one.to_dataarray() for one in maps], "day")
    lowest, totals = float(cells.min()), cells.sum("variable")
    drift = float(abs(totals - totals[0]).max())
    when = "on days " + ", ".join(str(day) for day in cells.day.values)
    yield Finding(
        "Automaton: lowest value in a cell", None, lowest, lowest >= 0, f"0 or more, {when}"
    )
    yield Finding("Automaton: change in a cell's total", None, drift, drift < 1e-9, "under 1e-9")
    gap = float(abs(even.I - curve.I).max() / curve.I.max())
    rule = f"at most {_DEFAULT_STEP_ERROR:.0%} of the peak, when all cells start alike"
    yield Finding("Automaton: gap to the ODE, %", None, 100 * gap, gap <= _DEFAULT_STEP_ERROR, rule)


def _peaks(runs: Mapping[str, xr.Dataset], start: str) -> Iterator[Finding]:
    for name, one in runs.items():
        ill = one.I.mean("replicate").values
        obtained = f"{ill.max():,.0f} on day {ill.argmax()}"
        yield Finding(f"Peak of I, {start}: {name}", None, obtained, None, "none published")


def _sections(
    scattered: Mapping[str, xr.Dataset], focused: Mapping[str, xr.Dataset], cells: xr.Dataset
) -> list[Section]:
    table = lots_table().reset_index()
    course: list[Figure | Table] = [
        Figure("The first cases lie anywhere.", _infectious(scattered)),
        Figure(
            f"The first cases lie in lot {_SEEDED_LOT}, and a front crosses the block. Kaizer's "
            "cycle takes one step a day, with fixed and ranged stays in the word's counter; the "
            "other three have exponential stays of the same means. Nobody walks in the automaton, "
            "so its front is the slowest.",
            _infectious(focused),
        ),
        Figure(f"The automaton on day {cells.day.item()}.", functools.partial(_map, cells)),
        Table("The lots, in cells", list(table), table.to_numpy().tolist(), folded=True),
    ]
    return [Section("Agents, the automaton and the ODE", course)]


def _infectious(runs: Mapping[str, xr.Dataset]) -> Callable[..., None]:
    return functools.partial(mean_curves, {n: x.I for n, x in runs.items()}, "People infectious")


def _map(cells: xr.Dataset, ax: "Axes") -> None:
    picture = ax.imshow(100 * cells.I / cells.to_dataarray().sum("variable"), cmap="YlOrRd", vmin=0)
    ax.figure.colorbar(picture, ax=ax, label="% infectious")
    ax.set_axis_off()
