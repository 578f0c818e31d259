"""The arrows of a model."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from epimodels.language.expressions import Expression, parse
from epimodels.support.arguments import check_type, each_of
from epimodels.support.errors import InputError, within

Rate = str | float | Expression


def visible(name: str) -> str:
    """The name under which users see a compartment or flow of an expanded model."""
    return name.partition("#")[0]


@dataclass(frozen=True, init=False)
class Flow:
    """People move from `source` to `target` at `rate` per person per day.

    The name labels the flow's counts in results; it defaults to `"S_to_I"`.
    """

    source: str | None
    target: str | None
    rate: Expression
    name: str
    # In an expanded model, `rate` as two factors: the user's own, and the share of the flow's
    # people who come this way, which follows their home and stratum.
    factors: tuple[Expression, Expression] | None

    def __init__(
        self, source: str | None, target: str | None, rate: Rate, *, name: str | None = None
    ) -> None:
        if name is None:
            name = f"{source}_to_{target}"
            if source is None or target is None:
                name = f"{target}_births" if source is None else f"{source}_deaths"
        with within(f"flow '{name}'"):
            if source == target:
                raise InputError("it must lead from one compartment to a different one.")
            vars(self).update(
                source=source, target=target, rate=parse(rate), name=name, factors=None
            )

    def changed(self, **fields: object) -> Self:
        """A copy with other fields, unchecked."""
        twin = copy.copy(self)
        vars(twin).update(fields)
        return twin

    @property
    def ends(self) -> tuple[str, ...]:
        return tuple(end for end in (self.source, self.target) if end is not None)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.rate,)


class Birth(Flow):
    """People enter `target`. With nobody to be "per person" of, `rate` is the total per day."""

    def __init__(self, target: str, rate: Rate, *, name: str | None = None) -> None:
        super().__init__(None, target, rate, name=name)


class Death(Flow):
    """People leave the model from `source` at `rate` per person per day."""

    def __init__(self, source: str, rate: Rate, *, name: str | None = None) -> None:
        super().__init__(source, None, rate, name=name)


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
    ) -> None:
        super().__init__(source, target, rate, name=name)
        if not isinstance(by, Mapping):
            by = dict.fromkeys(each_of(by), 1)
        with within(f"flow '{self.name}'"):
            if source is None or target is None:
                raise InputError("an infection needs a compartment at both ends.")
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
