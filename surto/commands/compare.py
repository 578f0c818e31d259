"""`surto compare`."""

import dataclasses
import json
from typing import Any

import pandas as pd
import xarray as xr

import epimodels
from calibration import Abc, Filtered, Fit, Ranking, rank_engines
from calibration.comparison import Comparison, Contest, Diagnosis, Tuning, contest, diagnose, tune
from calibration.comparison import compare as compare_results
from calibration.comparison.diagnosis import run_budget
from calibration.comparison.diagnosis.ablation import MODEL
from calibration.comparison.diagnosis.evidence import count_extinctions
from calibration.comparison.references import mean_fields
from epimodels import Counts, InputError, Ode, Setup
from epimodels.engines.base import Engine
from epimodels.support import progress
from epimodels.support.errors import listed, warn, within
from epimodels.tables.writing import write_csv
from epimodels.translation import formatted, tr
from surto.commands.common import job, summarise, title_of
from surto.commands.fit import fitted
from surto.folder import Writer
from surto.output import Output
from surto.report.compare import compare_page, outside_page
from surto.report.matching import contest_section, ranking_section, tuning_section
from surto.scenario.loading import load
from surto.scenario.root import Scenario

_FEWEST_REFERENCE_RUNS = 20


def _engine(scenario: Scenario, setup: Setup) -> Engine:
    """The scenario's own, or agents in place of the ODE."""
    own = scenario.build_engine()
    if not mean_fields.is_ode(own) and (own.has_individuals or not setup.grouping):
        return own
    engine = scenario.build_engine("agents")
    is_plain = engine.mixing == "even" and not (scenario.single_jump or setup.traits)
    if (
        is_plain
        and not (setup.timed_system.model.durations or setup.system.plan.detections)
        and not run_budget.affordable(setup, engine)
    ):
        warn(
            tr(
                "So many agents would take long, so they were run as random counts, which follow "
                'the same law as well-mixed agents. Set engine = "agents" or "hybrid" to run '
                "individuals."
            )
        )
        return Counts(dt=scenario.dt)
    return engine


def _reference(scenario: Scenario) -> str | Setup:
    section = scenario.compare
    if section.against is None:
        return section.reference or "mass_action"
    if section.reference:
        raise InputError("[compare] takes `reference` or `against`, not both. Remove one.")
    other = load(section.against, {"days": scenario.days})
    with within(other.file):
        return mean_fields.well_mixed(other.setup, other.build_engine())


def compared(scenario: Scenario, setup: Setup) -> tuple[xr.Dataset, Diagnosis]:
    section = scenario.compare
    found = diagnose(
        setup,
        _engine(scenario, setup),
        # One replicate is meant for `surto run`, and could not be compared.
        replicates=None if scenario.replicates == 1 else scenario.replicates,
        seed=scenario.seed,
        reference=_reference(scenario),
        ode=scenario.build_ode(),
        **section.model_dump(include={"tolerance", "variables", "settle", "effective"}),
    )
    return found.comparison.runs, found


def _records(table: pd.DataFrame) -> dict[str, Any]:
    """With null for what is not finite, as JSON needs."""
    return json.loads(table.to_json(orient="index", double_precision=15))


def _verdict_summary(comparison: Comparison) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "verdict": comparison.verdict,
        "causes": [],
        "explanation": comparison.explanation,
        "tolerance": comparison.tolerance,
        "replicates_needed": comparison.replicates_needed,
        "gaps": _records(comparison.gaps),
    }
    for name, view in comparison.without_luck.items():
        summary[name] = {"verdict": view.verdict, "gaps": _records(view.gaps)}
    return summary


def compare_summary(found: Diagnosis) -> dict[str, Any]:
    summary = _verdict_summary(found.comparison) | {
        "causes": [cause for cause in found.causes if cause != MODEL],
        "explanation": f"{found.headline} {found.explanation}",
        "shares": _records(found.shares),
        "extinction": found.extinction and found.extinction._asdict(),
        "alternatives": {name: other.verdict for name, other in found.alternatives.items()},
    }
    if fitted := found.effective:
        summary["effective"] = {
            "estimates": _records(fitted.estimates),
            "converged": fitted.converged,
            "verdict": fitted.comparison.verdict,
            "gaps": _records(fitted.comparison.gaps),
        }
    return summary


def _files(comparison: Comparison) -> dict[str, Writer]:
    overall = comparison.gaps.reset_index().assign(by="", name="")
    table = pd.concat([overall, comparison.local_gaps]) if len(comparison.local_gaps) else overall
    return {"gaps.csv": lambda path: write_csv(table, path, 10)}


def _tuned(scenario: Scenario, found: Diagnosis) -> Tuning:
    section, comparison = scenario.compare.tune, found.comparison
    assert section is not None
    progress.announce(f"Tuning {section.parameter}")
    with within("compare.tune"):
        return tune(
            found.walk.setup,
            found.walk.engine,
            reference=comparison.reference,
            seed=scenario.seed,
            tolerance=comparison.tolerance,
            variables=scenario.compare.variables,
            **section.model_dump(),
        )


def _contested(scenario: Scenario, setup: Setup) -> Contest:
    section, after = scenario.fit, scenario.compare.predict_after
    if section is None or not scenario.observe or after is None:
        raise InputError("`predict_after` needs an [[observe]] table and a [fit] table. Add them.")
    with within("fit"):
        estimate, method = section.unknowns(), section.build_method()
    observations = scenario.observations
    own = {"abc": method} if isinstance(method, Abc) else {"method": method}
    engine, ode = _engine(scenario, setup), scenario.build_ode()
    return contest(
        setup, engine, observations, estimate, after=after, seed=scenario.seed, ode=ode, **own
    )


def _ranked(scenario: Scenario, setup: Setup) -> Ranking:
    section, given = scenario.fit, scenario.compare.rank
    if not scenario.observe:
        raise InputError("`rank` needs an [[observe]] table. Add one.")
    with within("fit"):
        estimate = section.unknowns() if section else None
        method = section.build_method() if section and section.method in ("mle", "if2") else "mle"
    own = "agents" if scenario.engine in ("ode", "counts") else scenario.engine
    with within("compare.rank"):
        names = ["ode", "counts", own] if isinstance(given, bool) else given
        engines = {name: scenario.build_engine(name) for name in names}
    if not any(engine.has_individuals for engine in engines.values()):
        setup = mean_fields.well_mixed(setup, scenario.build_engine("agents"))
    return rank_engines(
        setup, scenario.observations, estimate, engines=engines, method=method, seed=scenario.seed
    )


def _with_unknowns(scenario: Scenario) -> tuple[Setup, Fit | None]:
    """The scenario's setup; if it leaves values to a fit, with that fit and its estimates."""
    setup = scenario.setup_for("hybrid" if scenario.engine == "hybrid" else "agents")
    open_names = set(scenario.fit.estimate if scenario.fit else ()) & set(setup.model.free_names)
    if not scenario.observe or open_names <= setup.parameters.keys():
        return setup, None
    progress.announce("Fitting the values that the scenario leaves open")
    found = fitted(scenario)
    values = listed(f"{n} = {formatted(x, '.4g')}" for n, x in found.estimates["value"].items())
    warn(
        tr(
            "The scenario leaves values to its fit, so the comparison uses the estimates: "
            "{values}.",
            values=values,
        )
    )
    return found.setup if setup is scenario.setup else setup.with_values(_estimated(found)), found


def _estimated(found: Fit) -> dict[str, Any]:
    """The parameters that a fit of the groups' mean field has settled."""
    return {n: v for n, v in found.setup.parameters.items() if n in found.best}


def _outside(scenario: Scenario) -> Output:
    """Runs from a file against the scenario's ODE."""
    section, setup = scenario.compare, scenario.setup
    assert section.runs is not None
    for key in sorted(section.model_fields_set - {"runs", "tolerance", "variables"}):
        raise InputError(f"[compare] takes no `{key}` with runs from a file. Remove it.")
    with within("compare.runs"):
        runs = section.runs.build()
    if runs["day"][-1] < setup.days:
        warn(
            tr(
                "The runs end on day {day}, so the comparison ends there too.",
                day=runs["day"].values[-1],
            )
        )
        setup = dataclasses.replace(setup, days=int(runs["day"][-1]))
    runs = runs.sel(day=slice(0, setup.days))
    setup = mean_fields.well_mixed(setup, scenario.build_engine("agents"))
    # Travel in whole people makes the ODE random too.
    replicates = max(runs.sizes["replicate"], _FEWEST_REFERENCE_RUNS)
    ode = scenario.build_engine("ode")
    curve = epimodels.run(setup, ode, replicates=replicates, seed=scenario.seed)
    found = compare_results(runs, curve, tolerance=section.tolerance, variables=section.variables)
    died = count_extinctions(found, setup)
    summary = summarise(scenario, setup, runs, Ode()) | _verdict_summary(found)
    summary["extinction"] = died and died._asdict()
    return Output(runs, summary, outside_page(title_of(scenario), found, died), None, _files(found))


def _failure(opening: Fit | None, rivals: Contest | None, ranking: Ranking | None) -> str | None:
    fits: dict[str, Fit | Filtered] = {"the values left open": opening} if opening else {}
    for part, found in ("prediction", rivals), ("ranking", ranking):
        if found:
            fits |= {f"'{name}' in the {part}": own for name, own in found.fits.items()}
    failed = [name for name, own in fits.items() if not own.converged]
    return f"the fit did not converge for {listed(failed)}. See the warnings." if failed else None


@job
def compare(scenario: Scenario) -> Output:
    """Run a scenario as agents and as an ODE, and give a verdict, as `surto compare` does.

    Args:
        scenario: From `surto.load`.

    Returns:
        An `Output`, with `verdict` and `causes` in its summary.
    """
    if scenario.compare.runs:
        return _outside(scenario)
    setup, opening = _with_unknowns(scenario)
    rivals = None if scenario.compare.predict_after is None else _contested(scenario, setup)
    ranking = _ranked(scenario, setup) if scenario.compare.rank else None
    runs, found = compared(scenario, setup)
    summary, more = summarise(scenario, found.walk.mixed, runs, Ode()) | compare_summary(found), []
    if scenario.compare.tune:
        tuning = _tuned(scenario, found)
        numbers = {key: getattr(tuning, key) for key in ("target", "value", "low", "high")}
        summary["tuned"] = _records(pd.DataFrame(numbers, [tuning.parameter]))
        more.append(tuning_section(tuning))
    if rivals:
        summary["prediction"] = {
            "winner": rivals.winner,
            "is_clear": rivals.is_clear,
            "converged": rivals.converged,
            "scores": _records(rivals.scores),
        }
        more.append(contest_section(rivals))
    if ranking:
        summary["ranking"] = {
            "winner": ranking.winner,
            "is_clear": ranking.is_clear,
            "engines": _records(ranking.table),
        }
        more.append(ranking_section(ranking))
    page = compare_page(title_of(scenario), found, more)
    lead = [*page.lead, ranking.explanation] if ranking else [*page.lead]
    if opening and not opening.converged:
        lead.insert(0, tr("The values compared come from a fit that did not converge."))
    page = dataclasses.replace(page, lead=lead)
    return Output(runs, summary, page, _failure(opening, rivals, ranking), _files(found.comparison))
