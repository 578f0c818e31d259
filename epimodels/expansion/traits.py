"""Traits: values that differ from person to person.

A trait is a formula over a hidden value, which agents each hold. Everywhere else an expression
that names one stands for its mean over people, which is taken from a table of values and chances.
"""

from collections.abc import Mapping

import numpy as np

from epimodels.expansion.values import Values, reached
from epimodels.language.dwell_times import Duration, Erlang, Gamma, Tabulated, Timed
from epimodels.language.expressions import Expression
from epimodels.language.model import check_name
from epimodels.support.errors import InputError

# Each is the hidden values that share one table: a drawn trait, or all the people's columns.
TraitTables = tuple[tuple[str, ...], ...]

_DRAWN, _COLUMN, _STAY = "_drawn_", "_column_", "_stay_"
_BINS = 4096


def values_key(hidden: str) -> str:
    """`[row]`: the values in a trait's table."""
    return f"{hidden}#values"


def chances_key(table: tuple[str, ...]) -> str:
    """`[row, place, stratum]`: the share of people who have each row of a table."""
    return f"{table[0]}#chances"


def is_drawn(hidden: str) -> bool:
    return hidden.startswith(_DRAWN)


def trait_name(hidden: str) -> str:
    return hidden.removeprefix(_DRAWN if is_drawn(hidden) else _COLUMN)


def is_stay(name: str) -> bool:
    return name.startswith(_STAY)


def stay_named(values: Values, mean: Expression) -> Expression | str:
    """A duration's mean; under a name if it differs by person, so that the ODE averages the days
    and not their inverse."""
    if not any(values_key(name) in values.numbers for name in reached(mean.names, values.formulas)):
        return mean
    values.add(name := _STAY + values.new_name(), str(mean))
    return name


def add_drawn(values: Values, traits: Mapping[str, Duration]) -> None:
    for name, distribution in traits.items():
        check_name("trait", name)
        if name in values:
            raise InputError(f"'{name}' is both a trait and a parameter. Keep one.")
        hidden, scale = _DRAWN + name, distribution.mean or 1
        if isinstance(distribution, Erlang):
            distribution = Gamma(shape=distribution.stages)
        assert isinstance(distribution, Timed)
        chances = np.full(_BINS, 1 / _BINS)
        table = distribution.relative_quantile(np.cumsum(chances) - chances / 2) + 0 * chances
        if isinstance(distribution, Tabulated):  # as written, so that comparisons hold
            table, chances, scale = np.array(distribution.days), np.array(distribution.chances), 1
        _add(values, name, hidden, f"({scale}) * {hidden}", table)
        values.numbers[chances_key((hidden,))] = chances[:, None, None]


def add_column(values: Values, name: str) -> None:
    """Its table is a stand-in until the people have been counted."""
    hidden = _COLUMN + name
    _add(values, name, hidden, hidden, np.ones(1))
    values.numbers[chances_key((hidden,))] = np.ones((1, 1, 1))
    if hosts := values.strata.side(of_hosts=True):
        values.spans[hidden] = hosts[0].spans


def _add(values: Values, name: str, hidden: str, formula: str, table: np.ndarray) -> None:
    values.numbers |= {hidden: np.asarray(table.mean()), values_key(hidden): table}
    values.add(name, formula)


def tables_in(values: Values) -> TraitTables:
    hidden = sorted(name for name in values.numbers if values_key(name) in values.numbers)
    columns = tuple(name for name in hidden if not is_drawn(name))
    return (*((name,) for name in hidden if is_drawn(name)), *filter(None, [columns]))
