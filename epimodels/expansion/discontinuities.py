"""Formulas that change abruptly with time. Each engine sees them in the form that suits it.

The ODE steps on each jump, and holds these formulas at the middle of its step. A random engine
cuts its step there, or takes the mean over it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp

from epimodels.language.expressions import Expression, parse

# In a scope during one step of a random engine: the step's start and its length.
STEP = "_step"
# In a scope during one step of the ODE: its middle.
MIDDLE = "_middle"
# In days: the instant after a jump in which the ODE gathers the gradient of the jump's day.
RAMP = 2.0**-20
NEVER = 1e9
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Abrupt(Expression):
    """Its text gives a day, and its value depends on where `t` stands from that day."""

    @classmethod
    def on(cls, day: str, **fields: Any) -> Self:
        parsed = parse(day)
        return cls(parsed.text, parsed.names | {"t"}, parsed.tree, **fields)

    def day(self, scope: Mapping[str, Any]) -> jax.Array:
        return super().evaluate(scope)

    def edges(self, scope: Mapping[str, Any]) -> jax.Array:
        """Every moment at which it jumps."""
        return self.day(scope).ravel()


@dataclass(frozen=True)
class Switch(Abrupt):
    """0 up to its day, and 1 after."""

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        if STEP in scope:
            begin, length = scope[STEP]
            share = (begin + length - self.day(scope)) / length
            return jnp.where(share > _ROUNDING, jnp.where(share < 1 - _ROUNDING, share, 1), 0)
        return jnp.asarray(scope.get(MIDDLE, scope["t"]) > self.day(scope), float)

    def gap(self, scope: Mapping[str, Any]) -> jax.Array:
        return scope["t"] - self.day(scope)


@dataclass(frozen=True)
class Crossing(Abrupt):
    """1 while its text, the gap between the two sides of a comparison with time, is above 0."""

    moments: str  # the value that holds the moments at which that changes
    last_day: int

    def gap(self, scope: Mapping[str, Any]) -> jax.Array:
        return self.day(scope)

    def edges(self, scope: Mapping[str, Any]) -> jax.Array:
        return scope[self.moments].ravel()

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        # Moments that were too many to hold spoil the rate, rather than pass unmet.
        return jnp.where(jnp.isnan(scope[self.moments][0]), jnp.nan, self.gap(scope) > 0)


@dataclass(frozen=True)
class Impulse(Abrupt):
    """In a step, 1 if it holds the day, or one `every` so many days later. Otherwise 0.

    The ODE stands still for an instant, takes the pulse, and then makes up for that instant.
    """

    every: float | None
    last_day: int

    def edges(self, scope: Mapping[str, Any]) -> jax.Array:
        days = self.day(scope).reshape(-1, 1)
        if self.every is not None:
            days = jnp.where(days < 0, days % self.every, days)
            days += self.every * jnp.arange(self.last_day // self.every + 1)
        return (days[..., None] + RAMP * jnp.arange(3)).ravel()

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        if STEP not in scope:
            return jnp.zeros(())
        begin, length = scope[STEP]
        so_far = self._passed(begin - self.day(scope) - _ROUNDING)
        return self._passed(begin + length - self.day(scope) - _ROUNDING) - so_far

    def side(self, scope: Mapping[str, Any]) -> jax.Array:
        """1 in the ODE's instant before the pulse, -1 in that after it, and otherwise 0."""
        since = scope[MIDDLE] - self.day(scope)
        if self.every is not None:
            since = jnp.where(since < 0, since, since % self.every)
        return jnp.where((since > 0) & (since < 2 * RAMP), jnp.where(since < RAMP, 1.0, -1.0), 0)

    def _passed(self, since: jax.Array) -> jax.Array:
        return jnp.where(since < 0, 0.0, 1 + (since // self.every if self.every else 0))


@dataclass(frozen=True)
class Impulses(Impulse):
    """One on each of the days in the table that its text names, which lie months apart."""

    def day(self, scope: Mapping[str, Any]) -> jax.Array:
        now = scope[STEP][0] if STEP in scope else scope.get(MIDDLE, scope["t"])
        return scope[self.text][jnp.abs(scope[self.text] - jnp.min(now)).argmin()]

    def edges(self, scope: Mapping[str, Any]) -> jax.Array:
        return (scope[self.text][:, None] + RAMP * jnp.arange(3)).ravel()


@dataclass(frozen=True)
class Daily(Expression):
    """The day's row of the table that its text names."""

    @classmethod
    def of(cls, table: str) -> Self:
        return cls(table, frozenset({table, "t"}), parse(table).tree)

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        table = scope[self.text]
        moment = scope[STEP][0] + _ROUNDING if STEP in scope else scope.get(MIDDLE, scope["t"])
        row = jnp.clip(jnp.floor(moment).astype(int), 0, len(table) - 1)
        if row.ndim and table.ndim > 1:  # each place at a moment of its own
            return jnp.take_along_axis(table, row[None], 0)[0]
        return table[row]
