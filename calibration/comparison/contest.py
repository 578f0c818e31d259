"""Agents and the ODE, fitted to the same data and judged on the data that follow."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibration.comparison.equal_terms import counterparts
from calibration.comparison.equivalence import bands
from calibration.comparison.equivalence.wording import amount, counted
from calibration.comparison.references import mean_fields
from calibration.filtering import passes
from calibration.filtering.blocks import Blocks
from calibration.fitting import fit
from calibration.methods.abc_smc import Abc
from calibration.methods.base import Method
from calibration.methods.filtered_problem import far_values
from calibration.methods.if2 import If2
from calibration.observations.alignment import days_of
from calibration.observations.observation import Observation, checked_observations, with_rows
from calibration.observations.rows import labels
from calibration.problem.problem import Problem
from calibration.results.fit_result import Fit
from calibration.results.held_out import draws_of_rows
from epimodels import InputError, Ode, Setup
from epimodels.display import plots
from epimodels.display.notebook import card
from epimodels.engines.base import Engine
from epimodels.language import series
from epimodels.support import limits, progress
from epimodels.support.arguments import whole_number
from epimodels.support.errors import listed, warn, within
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ODE = "ode"
_ROW = ["series", "place", "day"]
_FILTERS, _PARTICLES = 100, 1000


@dataclass(frozen=True, eq=False, repr=False)
class Contest:
    """The ODE and a random engine, fitted alike, and how well each predicted unseen data.

    Get one from `contest`.

    Attributes:
        fits: Each side's `Fit`, under `"ode"` and the other engine's name.
        rows: A DataFrame with a row for each side (`model`) and `observed` value, labelled as in
            `Fit.rows`. It says whether the value was `held_out`, and has the predicted `median`,
            the `low` and `high` of a 95% band, and the `crps`, which is the continuous ranked
            probability score in the data's unit.
    """

    fits: dict[str, Fit]
    rows: pd.DataFrame

    @property
    def scores(self) -> pd.DataFrame:
        """How well each side predicted the held-out values, as a DataFrame by `model`.

        It has the mean `crps`, of which lower is better, and the share `inside` the 95% band.
        """
        rows = self.rows[self.rows["held_out"]]
        inside = rows["observed"].between(rows["low"], rows["high"])
        return rows.assign(inside=inside).groupby("model", sort=False)[["crps", "inside"]].mean()

    @property
    def winner(self) -> str:
        """The name of the side with the lower `crps`."""
        return str(self.scores["crps"].idxmin())

    @property
    def converged(self) -> bool:
        """Whether both fits converged."""
        return all(found.converged for found in self.fits.values())

    @property
    def is_clear(self) -> bool:
        """Whether both converged, and the lead stands out from the scatter among days, at 95%."""
        rows = self.rows[self.rows["held_out"]]
        daily = rows.pivot_table("crps", "day", "model", "sum", sort=False)
        lead = (daily.iloc[:, 0] - daily.iloc[:, 1]).to_numpy()
        if len(lead) < 3 or not lead.std() or not self.converged:
            return False
        # Errors of neighbouring days go together, so the days count for fewer than they are.
        off = lead - lead.mean()
        alike = np.clip(off[1:] @ off[:-1] / (off @ off), 0, 0.9)
        low, high = bands.interval(lead.mean(), [lead * np.sqrt((1 + alike) / (1 - alike))])
        return not low <= 0 <= high

    def __repr__(self) -> str:
        (_, ode), (name, other) = self.scores["crps"].items()
        held = self.rows["held_out"]
        name = tr(str(name))
        ending = (
            tr("The ODE does better")
            if self.winner == ODE
            else tr("The {name} do better", name=name)
        )
        if failed := [repr(name) for name, found in self.fits.items() if not found.converged]:
            ending += tr(". Do not rely on this: {names} did not converge.", names=listed(failed))
        elif self.is_clear:
            ending += "."
        else:
            ending += tr(", though on so few independent days it may be luck.")
        return tr(
            "Both were fitted to the data up to day {most}, and predicted the {values} after it. "
            "The ODE's error (CRPS) is {ode}, and that of the {name} {other}. {ending}",
            most=self.rows["day"][~held].max(),
            values=counted(held.sum() // 2, "value"),
            ode=amount(ode),
            name=name,
            other=amount(other),
            ending=ending,
        )

    def _repr_html_(self) -> str:
        return card("", repr(self), self.plot, self.scores)

    def plot(self, series: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and both predictions, for the place with the largest observed total.

        Args:
            series: Which observation to show, counted from 0 in the order given.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        ax, rows = plots.styled_axes(ax), self.rows[self.rows["series"] == series]
        rows = rows[rows["place"] == rows.groupby("place")["observed"].sum().idxmax()]
        rows = rows.sort_values("day")
        for colour, (name, own) in zip(plots.PALETTE, rows.groupby("model"), strict=False):
            label = tr("ODE") if name == ODE else tr(str(name)).capitalize()
            ax.plot(own["day"], own["median"], color=colour, label=label)
            ax.fill_between(own["day"], own["low"], own["high"], color=colour, alpha=0.2, lw=0)
        for held, face, label in (
            (False, "black", tr("Data, fitted")),
            (True, "white", tr("Data, unseen")),
        ):
            data = own[own["held_out"] == held]
            ax.plot(data["day"], data["observed"], "ko", mfc=face, markersize=5, label=label)
        ax.set_xlabel(tr("Day"))
        plots.count_axis(ax, f"{own['of'].iloc[0]} {own['place'].iloc[0]}".strip())
        ax.legend(frameon=False)
        return ax


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of `[draw, row]`, unbiased however few the draws."""
    count = len(draws)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(draws, axis=0) / (count * (count - 1))
    return np.abs(draws - observed).mean(0) - spread


def contest(
    setup: Setup,
    engine: Engine,
    observations: Observation | Sequence[Observation],
    estimate: Mapping[str, Any],
    *,
    after: int | datetime.date | str,
    seed: int = 0,
    method: str | Method = "mle",
    abc: Abc | None = None,
    ode: Ode | None = None,
) -> Contest:
    """Fit the ODE and a random engine to the same early data, and score their predictions.

    The random engine goes on from filtered states, at each of 100 draws of the unknowns.

    Args:
        setup: The model with its span and the values that are known.
        engine: The random engine, such as `Agents()` or `Counts()`.
        observations: The data, as one `Observation` or a list of them.
        estimate: The unknowns with their bounds or priors, as in `fit`.
        after: The last day or date to fit. Later rows are kept from both fits, and are those
            scored.
        seed: A whole number that fixes all random draws.
        method: How to fit one side, as in `fit`. The other takes its counterpart, so `mle` goes
            with `if2`, `nuts` with `pmmh`, and `abc` with itself.
        abc: An `Abc` that fits the random engine alone. None leaves it to `method`.
        ode: The ODE engine, with its solver settings. None takes `Ode()`.

    Returns:
        A `Contest`, with both fits and their scores.
    """
    if not (isinstance(engine, Engine) and engine.is_random):
        raise InputError(f"expected a random engine, such as Agents(); not {engine!r}.")
    observations = checked_observations(observations, "fit to")
    with within("after"):
        early = _early(observations, setup, after)
    mixed, methods = mean_fields.well_mixed(setup, engine), counterparts(method)
    progress.announce("Fitting the ODE to the early data")
    fits = {ODE: fit(mixed, early, estimate, method=methods.ode, engine=ode, seed=seed)}
    progress.announce(f"Fitting the {engine.name} to the early data")
    own = abc or _possible(methods.random, Problem(setup, early, estimate, engine))
    fits[engine.name] = fit(setup, early, estimate, method=own, engine=engine, seed=seed)
    blocks = getattr(own, "blocks", None)
    rows = [_judged(f, observations, estimate, blocks).assign(model=n) for n, f in fits.items()]
    return Contest(fits, pd.concat(rows, ignore_index=True))


def _possible(method: Method, problem: Problem) -> Method:
    """The method; or `abc`, where it has no way to fit this."""
    simulator = problem.simulator
    needed = 6 * (getattr(method, "particles", None) or 0) * simulator.kernel.working_bytes()
    if isinstance(method, If2) and problem.unknowns.fields:
        reason = tr("if2 takes no pooled or smooth unknown")
    elif method.filters and (all_of := passes.refusals(simulator, far_values(problem.unknowns))):
        reason = tr("in a particle filter, {all_of}", all_of=all_of[0])
    elif method.filters and needed > limits.memory_limit():
        reason = tr("a filter's particles would not fit in memory")
    else:
        return method
    warn(
        tr(
            "The {engine} are fitted by abc, whose answer is wider: {reason}.",
            engine=tr(problem.engine.name),
            reason=reason,
        )
    )
    return Abc()


def _early(observations: list[Observation], setup: Setup, after: Any) -> list[Observation]:
    last = series.day_of(after, setup.first_date) if series.is_date(after) else after
    last, early, left_out = whole_number("it", last, minimum=0), [], 0
    for each in observations:
        kept = days_of(each, setup) <= last
        if np.isnan(each.values[kept]).all():
            raise InputError(f"'{each.label}' has no data by day {last}. Choose a later day.")
        left_out += np.isfinite(each.values[~kept]).sum()
        early.append(with_rows(each, kept))
    if not left_out:
        raise InputError(f"no data follow day {last}, so there is nothing to predict. Lower it.")
    return early


def _judged(
    found: Fit, observations: list[Observation], estimate: Mapping[str, Any], blocks: Blocks
) -> pd.DataFrame:
    """Every row, with what the fit's draws, its engine and the noise predict for it."""
    assert found.given is not None
    simulator = Problem(found.given, observations, estimate, found.engine).simulator
    rows = labels(simulator.observation_models, found.given).assign(observed=simulator.data)
    seen = pd.MultiIndex.from_frame(rows[_ROW]).isin(pd.MultiIndex.from_frame(found.rows[_ROW]))
    settings: dict[str, Any] = {"filters": _FILTERS, "particles": _PARTICLES, "blocks": blocks}
    draws = draws_of_rows(found.given, simulator, found, seen, **settings, seed=found.seed)
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return rows.assign(
        held_out=~seen, median=median, low=low, high=high, crps=crps(draws, simulator.data)
    )
