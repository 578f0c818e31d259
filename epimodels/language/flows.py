"""The arrows of a model."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Self

from epimodels.language.expressions import Expression, parse
from epimodels.support.arguments import check_type, each_of
from epimodels.support.errors import InputError, within

Rate = str | float | Expression
# The stratum that people enter: the same for all, or by the stratum that they leave.
Entered = str | int | Mapping[Any, str | int]


def visible(name: str) -> str:
    """The name under which users see a compartment or flow of an expanded model."""
    return name.partition("#")[0]


@dataclass(frozen=True, init=False)
class Flow:
    """People move from `source` to `target` at `rate` per person per day.

    Args:
        name: It labels the flow's counts in results, and defaults to `"S_to_I"`.
        to_stratum: The stratum that they enter; or `{left: entered}`, under which those of other
            strata keep theirs. `source` and `target` may then be one compartment.
        noise: The intensity of gamma white noise on the rate, for the random engines: over one
            day, the standard deviation of a factor whose mean is 1.
    """

    source: str | None
    target: str | None
    rate: Expression
    name: str
    # Pairs of the stratum left, or None for any, and that entered; None where nothing was said.
    to_stratum: tuple[tuple[str | None, str], ...] | None
    noise: Expression | None
    # In an expanded model, the stratum that those of each stratum enter, if any changes.
    leads: tuple[int, ...] | None
    # In an expanded model, `rate` as two factors: the user's own, and the share of the flow's
    # people who come this way, which follows their home and stratum.
    factors: tuple[Expression, Expression] | None

    def __init__(
        self,
        source: str | None,
        target: str | None,
        rate: Rate,
        *,
        name: str | None = None,
        to_stratum: Entered | None = None,
        noise: Rate | None = None,
    ) -> None:
        if name is None:
            name = f"{source}_to_{target}"
            if source is None or target is None:
                name = f"{target}_births" if source is None else f"{source}_deaths"
        with within(f"flow '{name}'"):
            if source == target and (source is None or to_stratum is None):
                raise InputError("it must lead from one compartment to a different one.")
            if target is None and to_stratum is not None:
                raise InputError("a death enters no stratum. Remove `to_stratum`.")
            vars(self).update(
                source=source,
                target=target,
                rate=parse(rate),
                name=name,
                to_stratum=None if to_stratum is None else _pairs(to_stratum),
                noise=None if noise is None else parse(noise),
                leads=None,
                factors=None,
            )

    def changed(self, **changes: object) -> Self:
        """A copy with other fields, unchecked."""
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    @property
    def ends(self) -> tuple[str, ...]:
        return tuple(end for end in (self.source, self.target) if end is not None)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.rate,)

    @property
    def keeps_compartment(self) -> bool:
        """Whether it changes a person's stratum alone."""
        return self.source == self.target

    @property
    def moves(self) -> tuple[int, ...] | None:
        """`leads`, but for a birth, which is counted in the stratum that it enters."""
        return self.leads if self.source else None

    def plain(self) -> "Flow":
        """As an ordinary flow, of a kind that no timer or campaign decides."""
        twin = object.__new__(Flow)
        vars(twin).update({field.name: getattr(self, field.name) for field in fields(Flow)})
        return twin


def _pairs(entered: Entered) -> tuple[tuple[str | None, str], ...]:
    by_origin: Mapping[Any, Any] = entered if isinstance(entered, Mapping) else {None: entered}
    for label in by_origin.values():
        check_type("to_stratum", label, str | Integral, 'a name, or as in {"low": "high"}')
    return tuple((None if old is None else str(old), str(new)) for old, new in by_origin.items())


class Birth(Flow):
    """People enter `target`. With nobody to be "per person" of, `rate` is the total per day.

    Among strata that age, they enter the first, unless `to_stratum` names another, or is `"*"`.
    """

    def __init__(
        self,
        target: str,
        rate: Rate,
        *,
        name: str | None = None,
        to_stratum: Entered | None = None,
        noise: Rate | None = None,
    ) -> None:
        super().__init__(None, target, rate, name=name, to_stratum=to_stratum, noise=noise)


class Death(Flow):
    """People leave the model from `source` at `rate` per person per day."""

    def __init__(
        self, source: str, rate: Rate, *, name: str | None = None, noise: Rate | None = None
    ) -> None:
        super().__init__(source, None, rate, name=name, noise=noise)


@dataclass(frozen=True, init=False)
class Infection(Flow):
    """A flow by contact. Well mixed, its hazard is `rate * sum(weight * count) / over`.

    Args:
        by: Who infects: a compartment, several, or a mapping from compartment to weight.
        over: The denominator. `"N"` is the living total of the source's population; use the
            hosts' population for a mosquito, and 1 for mass action.
        case: Whether those who take it count as cases. By default, the model's arrows decide.
    """

    by: tuple[tuple[str, Expression], ...]
    over: Expression
    case: bool | None

    def __init__(
        self,
        source: str,
        target: str,
        rate: Rate,
        *,
        by: str | Iterable[str] | Mapping[str, Rate],
        over: Rate = "N",
        name: str | None = None,
        case: bool | None = None,
        to_stratum: Entered | None = None,
        noise: Rate | None = None,
    ) -> None:
        super().__init__(source, target, rate, name=name, to_stratum=to_stratum, noise=noise)
        if not isinstance(by, Mapping):
            by = dict.fromkeys(each_of(by), 1)
        with within(f"flow '{self.name}'"):
            if source is None or target is None:
                raise InputError("an infection needs a compartment at both ends.")
            if source == target:
                raise InputError("it must lead from one compartment to a different one.")
            check_type("`case`", case, bool | None, "true or false")
            if not by:
                raise InputError("`by` must name at least one infectious compartment.")
            vars(self).update(
                by=tuple((who, parse(by[who])) for who in by), over=parse(over), case=case
            )

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.rate, self.over, *(weight for _, weight in self.by))


class Due(Flow):
    """In an expanded model, an exit that people take when their time in the source is up."""


@dataclass(frozen=True, init=False)
class Dose(Flow):
    """In an expanded model, a flow of a campaign. Random engines deal these before their step."""

    campaign: int
    # Of a yearly cohort: the rate per day that stands for it in analyses.
    steady: Expression | None = None
