"""`surto fit`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import calibration
import epimodels
from calibration.results.saving import FILE_NAME
from epimodels import InputError
from epimodels.execution import results
from epimodels.support.errors import sentences, within
from epimodels.tables.writing import write_csv
from surto.commands.common import fit_settings, job, summarise, title_of
from surto.folder import Writer
from surto.output import Output
from surto.report.fit import AS_FITTED, fit_page
from surto.report.strains import strain_totals
from surto.scenario.root import Scenario

_REPLICATES, _PARTICLES = 200, 1000
# R0 over many places takes about a second for each draw.
_R0_DRAWS, _R0_DRAWS_OVER_PLACES, _MANY_PLACES = 200, 40, 30


def fitted(scenario: Scenario) -> calibration.Fit:
    if scenario.fit is None or not scenario.observe:
        raise InputError("a fit needs both an [[observe]] table and a [fit] table. Add them.")
    setup, settings = scenario.setup, fit_settings(scenario)
    return calibration.fit(setup, scenario.observations, **settings, seed=scenario.seed)


def fit_summary(found: calibration.Fit) -> dict[str, Any]:
    estimates = {
        name: row[row.notna() | row.index.isin(["low", "high"])].to_dict()
        for name, row in found.estimates.iterrows()
    }
    return {
        "method": found.method,
        "estimates": estimates,
        "log_likelihood": found.log_likelihood,
        "aic": found.aic,
        "converged": found.converged,
        "diagnostics": found.diagnostics,
    }


def r0_interval(found: calibration.Fit) -> dict[str, Any]:
    if found.log_likelihood == -np.inf:
        return {}
    try:
        r0 = found.r0(
            _R0_DRAWS_OVER_PLACES if len(found.setup.places) > _MANY_PLACES else _R0_DRAWS
        )
    except (epimodels.UndefinedError, epimodels.ComputeError, InputError):
        return {}
    return {"r0_low": r0["low"], "r0_high": r0["high"]}


def _filtered(scenario: Scenario, found: calibration.Fit) -> calibration.Filtered | None:
    """The states behind a fit that filtered, if it converged."""
    if "ess" not in found.rows or not found.converged:
        return None
    assert scenario.fit is not None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epimodels.ModelWarning)  # the fit has raised its own
        return found.filter(
            scenario.observations,
            particles=max(found.diagnostics["particles"], _PARTICLES),
            filters=2,
            blocks=scenario.fit.blocks,
            draws=_R0_DRAWS_OVER_PLACES if len(found.setup.places) > _MANY_PLACES else _R0_DRAWS,
            seed=scenario.seed,
        )


def _plans(scenario: Scenario) -> dict[str, list[Any]]:
    """The interventions of each projection. Built before the fit, so that a slip costs nothing."""
    plans: dict[str, list[Any]] = {AS_FITTED: []}
    for section in scenario.fit.projections if scenario.fit else ():
        with within(f"projection '{section.name}'"):
            if section.name in plans:
                raise InputError("that name is taken. Give it another.")
            plans[section.name] = [each.build() for each in section.interventions]
    return plans


def _projections(
    scenario: Scenario, found: calibration.Fit, plans: dict[str, list[Any]]
) -> dict[str, xr.Dataset]:
    """Summed over places. With no plans, only a run that outlasts its data is projected."""
    if len(plans) == 1 and scenario.days < found.rows["day"].max() + 7:
        return {}
    observed = {name for of in found.rows["of"].unique() for name in of.split(" + ")}
    keep = [*results.select(found.result, infection=True, host=True), *sorted(observed)]
    keep += strain_totals(found.setup.model)
    replicates, runs = scenario.replicates or _REPLICATES, {}
    for name, plan in plans.items():
        with within(f"projection '{name}'"):
            ahead = found.project(plan, replicates=replicates, seed=scenario.seed, keep=keep)
            runs[name] = results.total(ahead)
    return runs


def _interval(values: xr.DataArray) -> dict[str, float]:
    return dict(
        zip(
            ("value", "low", "high"), np.quantile(values, [0.5, 0.025, 0.975]).tolist(), strict=True
        )
    )


def _outcomes(runs: dict[str, xr.Dataset]) -> dict[str, Any]:
    daily = {name: results.infections(run) for name, run in runs.items()}
    totals = {name: new.sum("day") for name, new in daily.items() if new is not None}
    return {
        name: {"infections": _interval(total), "averted": _interval(totals[AS_FITTED] - total)}
        for name, total in totals.items()
    }


def _bands(runs: dict[str, xr.Dataset]) -> pd.DataFrame:
    tables = []
    for name, run in runs.items():
        values = run.to_dataarray("of").quantile([0.5, 0.025, 0.975], "replicate")
        named = values.assign_coords(quantile=["value", "low", "high"]).to_dataset("quantile")
        table = named.assign_coords(run["day"].coords).to_dataframe(["of", "day"]).reset_index()
        columns = sorted(table, key=lambda column: column == results.FLOW_DATE)
        tables.append(table.assign(projection=name)[["projection", *columns]])
    return pd.concat(tables)


@job
def fit(scenario: Scenario) -> Output:
    """Calibrate a scenario to its observations, as `surto fit` does.

    Args:
        scenario: From `surto.load`, with `[[observe]]` and `[fit]`.

    Returns:
        An `Output`, with `estimates` in its summary. If the fit did not converge, `failure` says
        why.
    """
    plans = _plans(scenario)
    found = fitted(scenario)
    summary = summarise(scenario, found.setup, found.result, found.engine) | fit_summary(found)
    summary |= r0_interval(found)
    resolved = summary["scenario"]["parameters"]
    resolved |= {name: v.tolist() for name, v in resolved.items() if isinstance(v, pd.Series)}
    rows = found.rows.dropna(axis=1, how="all")
    files: dict[str, Writer] = {
        FILE_NAME: found.save,
        "fitted.csv": lambda path: write_csv(rows, path, 10),
    }
    if runs := _projections(scenario, found, plans):
        summary["projections"] = _outcomes(runs)
        files["projections.csv"] = lambda path: write_csv(_bands(runs), path, 10)
    failure = None if found.converged else f"the fit did not converge: {sentences(found.faults)}"
    page = fit_page(title_of(scenario), found, summary, runs, _filtered(scenario, found))
    return Output(found.result, summary, page, failure, files)
