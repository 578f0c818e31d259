"""The report of a forecast, a backtest, or another's scores."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import metapop
from calibration import Forecast
from calibration.forecasting import figures, wording
from calibration.forecasting.members.ensemble import ENSEMBLE, MODEL
from calibration.forecasting.scoring import ALL, BASELINES
from calibration.forecasting.wording import MEANINGS, amount, model_name, overall, with_interval
from epimodels.support.errors import listed
from epimodels.translation import formatted, marked, spanned, tr
from metapop import Region
from metapop.maps import state_tiles
from metapop.maps.static_map import MAP_SIZE, can_map
from surto.report.fit import estimates_section
from surto.report.page import Figure, Page, Section, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Block = str | Figure | Table

_MOST_CHARTED, _MOST_LISTED, _MOST_HORIZONS = 30, 1000, 8
_FEW_ROWS = 16
_PANEL = 2.4, 1.7
_HOW_SCORED = marked(
    "The error is the weighted interval score on logarithms, so that small places count as large "
    "ones do. It punishes both missing and being vague, and lower is better. Any brackets hold "
    "95% intervals, which allow for errors that last from one forecast to the next. The baselines "
    "are {baselines}."
)


def forecast_page(
    title: str,
    found: Forecast,
    outlook: pd.DataFrame,
    assumed: Sequence[str],
    region: Region | None,
    *,
    by_stratum: bool,
    has_model: bool,
) -> Page:
    headline, *lead = repr(found).split("\n")
    last = outlook[outlook["horizon"] == outlook["horizon"].max()].set_index("location")
    fans = _fans(found, outlook)
    chances = _chances(found, outlook, last)
    if len(last) > 1 and not by_stratum:
        chances.insert(1, _map(last, found.period, region))
    each = tr("Group by group") if by_stratum else tr("Place by place")
    sections = [
        Section(tr("The forecasts") if found.is_backtest else tr("The forecast"), fans[:1]),
        Section(tr("The chance of passing a threshold"), chances),
        *(_own_model(found, last) if has_model else ()),
        Section(tr("The track record"), _track_record(found)),
        Section(tr("The ensemble's weights"), [_weights(found)]),
        *[Section(each, fans[1:])] * (len(fans) > 1),
    ]
    lead += [_likely(found, last)] * (not found.is_backtest)
    return Page(title, headline, [*lead, *assumed], (), sections)


def _own_model(found: Forecast, last: pd.DataFrame) -> list[Section]:
    """What the user's model says, before the ensemble blends it with the baselines."""
    own, name = found.outlook(model_id=MODEL), last["median"].idxmax()
    own = own[own["horizon"].isin(_some(own["horizon"]))][:_MOST_LISTED]
    rows = [[row.location, _day(row.target_end_date), _band(row)] for row in own.itertuples()]
    blocks: list[Block] = [
        Figure(
            tr("Your model's median and bands, with no baseline blended in."),
            functools.partial(found.plot, name, model_id=MODEL),
        ),
        Table(
            tr("Your model's forecast, from the last origin."),
            _headers(found),
            rows,
            len(rows) > _FEW_ROWS,
        ),
    ]
    fitted = [estimates_section(found.fit)] if found.fit else []
    return [Section(tr("Your model alone"), blocks), *fitted]


def _band(row: Any) -> str:
    return f"{amount(row.median)} ({spanned(amount(row.low), amount(row.high))})"


def _headers(found: Forecast) -> list[str]:
    period = tr(found.period).capitalize()
    return [tr("Location"), tr("{period} to", period=period), tr("Median (90%)")]


def scores_page(title: str, file: str, scores: pd.DataFrame) -> Page:
    models = [model for model in scores["model_id"].unique() if model not in BASELINES]
    headline = tr("The forecasts in {file} were scored against what happened.", file=file)
    lead = [" ".join([*wording.verdict(scores, m), *wording.record(scores, m)]) for m in models]
    blocks = _scores(scores, "period", (models or BASELINES)[-1])
    return Page(title, headline, lead, (), [Section(tr("The track record"), blocks)])


def _day(time: object) -> str:
    return (
        formatted(time, "%Y-%m-%d") if isinstance(time, pd.Timestamp) else tr("day {day}", day=time)
    )


def _percent(chance: float) -> str:
    return (
        tr("1% or less")
        if chance < 0.0105
        else tr("99% or more")
        if chance > 0.9895
        else f"{chance:.0%}"
    )


def _likely(found: Forecast, last: pd.DataFrame) -> str:
    when = wording.during(found.period, _day(last["target_end_date"].iloc[0]))
    if len(last) == 1:
        row = last.iloc[0]
        return tr(
            "The chance of over {threshold} {when} is {chance}.",
            threshold=amount(row["threshold"]),
            when=when,
            chance=_percent(row["chance"]),
        )
    likely = last[last["chance"] > 0.5].sort_values("median", ascending=False).index
    if likely.empty:
        return tr("No location is likely to pass its threshold {when}.", when=when)
    return tr(
        "Likely to pass their thresholds {when}: {names}.", when=when, names=listed(likely, 6)
    )


def _fans(found: Forecast, outlook: pd.DataFrame) -> list[Block]:
    names = outlook.groupby("location")["median"].max().sort_values(ascending=False).index
    caption = tr(
        "The ensemble's median, with the bands that should hold half and nine tenths of counts."
    )
    if found.is_backtest:
        caption += tr(" Each fan starts from its own origin, and knew none of the later counts.")
    most = tr("{names}, which has the most cases ahead. ", names=names[0]) * (len(names) > 1)
    blocks: list[Block] = [Figure(most + caption, functools.partial(found.plot, names[0]))]
    if len(others := names[1 : _MOST_CHARTED + 1]):
        which = (
            tr("The others")
            if len(others) == len(names) - 1
            else tr("The next {count}", count=len(others))
        )
        size = 3 * _PANEL[0], -(-len(others) // 3) * _PANEL[1]
        draw = functools.partial(_panels, found, [*others])
        blocks.append(Figure(tr("{which}, each on its own scale.", which=which), draw, size))
    return blocks


def _panels(found: Forecast, names: list[str], ax: "Axes") -> None:
    figure = ax.figure
    ax.remove()
    for number, name in enumerate(names, 1):
        panel = found.plot(name, ax=figure.add_subplot(-(-len(names) // 3), 3, number))
        panel.legend().remove()
        panel.set(xlabel="", ylabel="")
        panel.tick_params(labelsize=6)
        panel.xaxis.get_offset_text().set_fontsize(6)
        panel.set_xticks(panel.get_xticks()[:: 1 + len(panel.get_xticks()) // 6])
        for line in panel.lines:
            line.set(markersize=line.get_markersize() / 2, linewidth=1)


def _some(horizons: pd.Series) -> list[int]:
    every = horizons.unique()
    return [*every[np.unique(np.linspace(0, len(every) - 1, _MOST_HORIZONS).round().astype(int))]]


def _chances(found: Forecast, outlook: pd.DataFrame, last: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [
        tr(
            "Unless a threshold is given, it is the count that a place has passed in one {period} "
            "in ten. Each chance is for that {period} alone",
            period=tr(found.period),
        )
        + tr(", as it looked from the backtest's last origin") * found.is_backtest
        + "."
    ]
    shown = outlook[outlook["horizon"].isin(_some(outlook["horizon"]))]
    names = last.sort_values(["chance", "median"], ascending=False).index[: _MOST_LISTED // 4]
    rows = [
        [
            row.location,
            _day(row.target_end_date),
            _band(row),
            amount(row.latest),
            amount(row.threshold),
            _percent(row.chance),
        ]
        for row in shown.set_index("location").loc[names].reset_index().itertuples()
    ]
    headers = [*_headers(found), tr("Latest"), tr("Threshold"), tr("Chance")]
    which = (
        tr("Each location")
        if len(names) == len(last)
        else tr("{count} locations", count=len(names))
    )
    caption = tr("{which}, the likeliest to pass first. All are in outlook.csv.", which=which)
    if len(last) == 1:
        caption = tr("These figures are also in outlook.csv.")
    return [*blocks, Table(caption, headers, rows, len(rows) > _FEW_ROWS)]


def _map(last: pd.DataFrame, period: str, region: Region | None) -> Block:
    chances, label = 100 * last["chance"].rename_axis("place"), tr("Chance, in %")
    when = wording.during(period, _day(last["target_end_date"].iloc[0]))
    caption = tr("The chance of passing the threshold {when}.", when=when)
    caption += tr(" Blank places have no forecast.")
    if region and can_map(region) and {*chances.index} <= {*region.names}:
        draw = functools.partial(metapop.plot_map, chances.to_xarray(), region, label=label)
        return Figure(caption, draw, MAP_SIZE)
    if state_tiles.are_states(chances.index):
        draw = functools.partial(state_tiles.plot_shares, chances, label)
        return Figure(
            tr("{caption} Each state is a tile, near where it lies.", caption=caption),
            draw,
            (7.2, 5),
        )
    return tr(
        "For a map, give [places] a file with their latitude and longitude, or their borders."
    )


def _weights(found: Forecast) -> Table:
    weights = found.weights[-1].to_pandas()
    rows = [
        [str(horizon), *(f"{share:.0%}" for share in weights.loc[horizon])]
        for horizon in _some(weights.index.to_series())
    ]
    caption = tr("At the last origin, from earlier scores alone.")
    return Table(caption, [wording.ahead(found.period), *map(model_name, weights)], rows)


def _track_record(found: Forecast) -> list[Block]:
    if found.scores.empty:
        return [tr("No forecast has an outcome yet, so there are no scores.")]
    which = (
        tr("Each forecast was made from the counts up to its origin, as the file now has them.")
        if found.is_backtest
        else tr(
            "These are forecasts from earlier points of this series, each made from its own past. "
            "A backtest tries every origin of a span that you choose."
        )
    )
    return [which, *_scores(found.scores, found.period, ENSEMBLE)]


def _scores(scores: pd.DataFrame, period: str, headline: str) -> list[Block]:
    def cells(row: pd.Series) -> list[object]:
        against = (with_interval(row, f"log_wis_vs_{name}") for name in BASELINES)
        itself = f"{formatted(1.0, '.2f')} ({spanned(1.0, 1.0, '.2f')})"
        against = (cell.replace(itself, "1") for cell in against)
        held = with_interval(row, "coverage_90", ".0%")
        return [row["forecasts"], row["log_wis"], *against, held]

    pooled = overall(scores)
    headers = [
        tr("Forecasts"),
        tr("Error"),
        *(tr("Over {name}", name=tr(name)) for name in BASELINES),
        tr("90% band held"),
    ]
    models = [
        [model_name(model), *cells(row)]
        for model, row in pooled.xs(ALL, level="horizon").iterrows()
    ]
    own = pooled.loc[headline].drop(ALL)
    horizons = [[str(h), *cells(own.loc[h])] for h in _some(own.index.to_series())]
    blocks: list[Block] = [
        tr(_HOW_SCORED, baselines="; ".join(f"{tr(n)}, {tr(m)}" for n, m in MEANINGS.items())),
        Table(tr("Over all locations and horizons."), [tr("Model"), *headers], models),
        Figure(
            tr("The error at each horizon, with any 95% intervals. Below 1 is better than flat."),
            functools.partial(figures.skill, scores, period),
        ),
        Table(
            tr("By horizon: {headline}", headline=model_name(headline)),
            [tr("Horizon"), *headers],
            horizons,
            folded=True,
        ),
    ]
    for model in dict.fromkeys([headline, MODEL]):
        rows = scores[(scores["model_id"] == model) & (scores["horizon"] == ALL)][1:_MOST_LISTED]
        if len(rows) > 1:
            places = [[row["location"], *cells(row)] for _, row in rows.iterrows()]
            blocks.append(
                Table(
                    tr("By location: {model}", model=model_name(model)),
                    [tr("Location"), *headers],
                    places,
                    True,
                )
            )
    return blocks
