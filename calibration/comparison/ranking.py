"""Which engine explains the same data best, by likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents import Agents
from calibration.comparison.equal_terms import counterparts
from calibration.comparison.references import mean_fields
from calibration.fitting import fit
from calibration.methods.base import Method
from calibration.methods.if2 import If2
from calibration.observations.observation import Observation, checked_observations
from calibration.results.filter_result import Filtered, particle_filter
from calibration.results.fit_result import Fit
from epimodels import Counts, InputError, Ode, Setup
from epimodels.display.notebook import card
from epimodels.engines.base import Engine
from epimodels.support import progress
from epimodels.support.errors import listed, warn, within
from epimodels.translation import tr

# A lead in log-likelihood that counts, beyond Monte Carlo error: data 7 times as likely.
_LEAD = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Engines in the order of how well they explain the same data.

    Get one from `rank_engines`.

    Attributes:
        fits: Each engine's `Fit` by name; or its `Filtered`, if nothing was estimated.
    """

    fits: dict[str, Fit | Filtered]

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each engine, the best first.

        It has the `log_likelihood` and its Monte Carlo `error`, how far that is `behind` the best
        with the `behind_error`, and whether the fit `converged`.
        """
        rows = {n: [f.log_likelihood, _error(f), f.converged] for n, f in self.fits.items()}
        table = pd.DataFrame.from_dict(rows, "index", None, ["value", "error", "converged"])
        table = table.sort_values("value", ascending=False, kind="stable")
        (top, error, _), others = table.iloc[0], np.arange(len(table)) > 0
        table.insert(2, "behind", top - table["value"] if top > -math.inf else np.nan)
        table.insert(3, "behind_error", np.hypot(error, table["error"]) * others)
        return table.rename(columns={"value": "log_likelihood"}).rename_axis("engine")

    @property
    def winner(self) -> str:
        """The name of the engine with the highest likelihood."""
        return str(self.table.index[0])

    @property
    def _level(self) -> list[str]:
        """Those that the winner does not clearly lead, itself included."""
        table = self.table
        is_behind = table["behind"] > _LEAD + 2 * table["behind_error"].fillna(0)
        return [*table.index[~is_behind]]

    @property
    def is_clear(self) -> bool:
        """Whether all converged, and the winner's lead is over 2 plus two standard errors.

        A lead of 2 in log-likelihood makes the data seven times as likely.
        """
        return len(self._level) == 1 and bool(self.table["converged"].all())

    @property
    def explanation(self) -> str:
        """The ranking in plain words."""
        table, level = self.table, self._level
        gaps = [
            tr(
                "'{name}' is {behind:,.1f} ± {behind_error:.2g} behind",
                name=name,
                behind=row["behind"],
                behind_error=row["behind_error"],
            )
            for name, row in table[1:].iterrows()
            if math.isfinite(row["behind"] + row["behind_error"])
        ]
        if len(level) == 1:
            text = tr("'{winner}' explains the data best.", winner=self.winner)
        else:
            text = tr("The data do not tell {names} apart.", names=listed(map(repr, level)))
        if gaps:
            text += tr(" In log-likelihood, {names}.", names=listed(gaps))
        if failed := [repr(name) for name in table.index[~table["converged"]]]:
            text += tr(" Do not rely on this: {names} did not converge.", names=listed(failed))
        return text

    def __repr__(self) -> str:
        return f"{self.explanation}\n{self.table.round(2)}"

    def _repr_html_(self) -> str:
        return card("", self.explanation, None, self.table.round(2).astype(str))


def _error(found: Fit | Filtered) -> float:
    if isinstance(found, Filtered):
        return found.error
    return found.diagnostics.get("log_likelihood_error", np.nan if found.engine.is_random else 0.0)


def _by_name(engines: object) -> dict[str, Engine]:
    given = [*engines.values()] if isinstance(engines, Mapping) else engines
    if not isinstance(given, Sequence) or not all(isinstance(each, Engine) for each in given):
        raise InputError(f"give a list of engines, as in [Ode(), Counts()]; not {engines!r}.")
    if len(given) < 2:
        raise InputError("a ranking needs two engines or more. Add one.")
    names = [*map(str, engines)] if isinstance(engines, Mapping) else [each.name for each in given]
    if len({*names}) < len(names):
        raise InputError('two have one name. Name each: {"daily": Counts(dt=1), "fine": Counts()}.')
    return dict(zip(names, given, strict=True))


def rank_engines(
    setup: Setup,
    observations: Observation | Sequence[Observation],
    estimate: Mapping[str, Any] | None = None,
    *,
    engines: Sequence[Engine] | Mapping[str, Engine] | None = None,
    method: str | Method = "mle",
    seed: int = 0,
) -> Ranking:
    """Say which engine explains the data best, by the likelihood that each can reach.

    The ODE is fitted by `mle`, and random engines by `if2`.

    Args:
        setup: The model with its span and the values that are known.
        observations: The data, as one `Observation` or a list of them.
        estimate: The unknowns, as in `fit`. With None, each engine is filtered at the setup's own
            values.
        engines: A list of two or more, or a dict of them by name. None takes the ODE, counts and
            well-mixed agents. Those without individuals run the mean field of the first that has
            them.
        method: `Mle` with settings for the ODE, or `If2` with settings for the random engines. The
            other side takes `Mle()` or `If2(profile=False)`.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Ranking`.
    """
    observations = checked_observations(observations, "rank engines by")
    with within("engines"):
        named = _by_name([Ode(), Counts(), Agents()] if engines is None else engines)
    methods = counterparts(method)
    if not isinstance(methods.random, If2):
        raise InputError('a ranking is by maximum likelihood. Use method = "mle" or "if2".')
    is_thinned = any(each.noise == "binomial" and each.trials is None for each in observations)
    if is_thinned and not all(engine.is_random for engine in named.values()):
        warn(
            tr(
                "Binomial reports of the ODE's fractions of people have only a rough likelihood, "
                'which may skew the ranking. Use noise = "poisson".'
            )
        )
    first = next((engine for engine in named.values() if engine.has_individuals), None)
    mixed = mean_fields.well_mixed(setup, first) if first else setup
    fits: dict[str, Fit | Filtered] = {}
    # The random engines go first, as they have the most to refuse.
    for name, engine in sorted(named.items(), key=lambda pair: not pair[1].is_random):
        own, how = setup if engine.has_individuals else mixed, methods[engine.is_random]
        progress.announce(f"Finding the likelihood of '{name}'")
        with within(name):
            if estimate:
                fits[name] = fit(own, observations, estimate, method=how, engine=engine, seed=seed)
            else:
                keys: Any = {"particles": methods.random.particles, "blocks": methods.random.blocks}
                fits[name] = particle_filter(own, observations, engine, seed=seed, **keys)
    return Ranking({name: fits[name] for name in named})
