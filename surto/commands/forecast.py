"""`surto forecast`."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import calibration
from calibration.forecasting import hub_format
from calibration.forecasting.scoring import ALL
from calibration.forecasting.wording import overall
from epimodels import InputError
from epimodels.support import machines
from epimodels.support.errors import listed, sentences, within
from epimodels.tables.writing import write_csv
from surto.commands.common import fit_settings, framed, provenance, title_of
from surto.commands.fit import fit_summary
from surto.folder import Writer
from surto.output import Output
from surto.report.forecast import forecast_page, scores_page
from surto.scenario.calibrating.forecasting import ForecastSection
from surto.scenario.root import Scenario

_OF_SCORING = {"score", "target", "incomplete"}


@framed
def forecast(scenario: Scenario) -> Output:
    """Forecast a scenario's first observation, backtest such forecasts, or score another's.

    Args:
        scenario: From `surto.load`; or for a bare table of cases, from `surto.load_cases`.

    Returns:
        An `Output`, whose `result` holds the quantiles as `forecast`.
    """
    if not scenario.observe:
        raise InputError("a forecast needs an [[observe]] table with the cases. Add one.")
    section = scenario.forecast or ForecastSection()
    return _scored(scenario, section, section.score) if section.score else _made(scenario, section)


def _made(scenario: Scenario, section: ForecastSection) -> Output:
    if section.target is not None:
        raise InputError(
            "forecast: `target` chooses among those of `score`. Add that, or remove it."
        )
    settings = section.model_dump(include={"incomplete", "reporting_delay", "particles"})
    if span := section.backtest:
        settings |= {"backtest": (span.first, span.last), "every": span.every}
    if scenario.model:
        own = fit_settings(scenario) if scenario.fit else {"engine": scenario.build_engine()}
        settings |= {"setup": scenario.setup, **own}
    observations = scenario.observations
    with within("forecast"):
        found = calibration.forecast(
            observations,
            section.horizon,
            **settings,
            threshold=section.threshold,
            seed=scenario.seed,
        )
    outlook, result = found.outlook(), found.quantiles.to_dataset().assign(weights=found.weights)
    files: dict[str, Writer] = {
        "forecast.csv": lambda path: write_csv(hub_format.blocks(found.quantiles), path, 10),
        "outlook.csv": lambda path: write_csv(outlook, path, 6),
    }
    if found.is_backtest:
        files["scores.csv"] = lambda path: write_csv(found.scores, path, 6)
    summary = _summary(scenario, result, found.scores) | {"notes": found.notes}
    failure = None
    if found.fit:
        summary |= fit_summary(found.fit)
        failure = found.fit.faults and f"the fit did not converge: {sentences(found.fit.faults)}"
    of_data = getattr(observations[0], "notes", ())
    # A bare table has no scenario to say how it is read.
    told = of_data if scenario.is_bare else ()
    ours = [note for note in found.notes if note not in of_data]
    assumed = [" ".join(notes) for notes in (ours, [*told[-1:], *told[:-1]]) if notes]
    by_stratum = observations[0].by_stratum is not None
    page = forecast_page(
        title_of(scenario),
        found,
        outlook,
        assumed,
        scenario.region,
        by_stratum=by_stratum,
        has_model=bool(scenario.model),
    )
    return Output(result, summary, page, failure or None, files)


def _scored(scenario: Scenario, section: ForecastSection, file: Path) -> Output:
    if strays := sorted(section.model_fields_set - _OF_SCORING):
        raise InputError(f"forecast: with `score`, no forecast is made. Remove {listed(strays)}.")
    scores = calibration.score_forecasts(
        file, scenario.observations[0], target=section.target, incomplete=section.incomplete
    )
    result, page = xr.Dataset(), scores_page(title_of(scenario), file.name, scores)
    files: dict[str, Writer] = {"scores.csv": lambda path: write_csv(scores, path, 6)}
    return Output(result, _summary(scenario, result, scores), page, None, files)


def _summary(scenario: Scenario, result: xr.Dataset, scores: pd.DataFrame) -> dict[str, Any]:
    result.attrs["device"] = machines.platform()
    given = None if scenario.model else scenario.model_fields_set
    resolved = scenario.model_dump(mode="json", by_alias=True, exclude_none=True, include=given)
    if "days" not in scenario.model_fields_set:
        resolved.pop("days", None)
    pooled = overall(scores).drop(columns="location").reset_index("horizon")
    pooled = pooled[pooled.pop("horizon") == ALL].to_dict("index")
    return provenance(result, scenario.seed) | {"r0": None, "scenario": resolved, "scores": pooled}
