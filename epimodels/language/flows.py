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
    """A move from one compartment to another that needs no contact, such as recovery.

    Declare transmission as an `Infection` instead, so that spaces and R0 know it for what it is.

    Args:
        source: The compartment that people leave.
        target: The compartment that they enter.
        rate: The rate per person per day, as a number or an expression.
        name: What results call the flow's daily counts. With None, it is like `I_to_R`.
        to_stratum: The stratum that people enter; or a mapping such as `{"low": "high"}` from the
            stratum left to the one entered, under which those of other strata keep theirs. `source`
            and `target` may then be one compartment. With None, all keep their stratum.
        noise: The intensity of gamma white noise on the rate, in √days, as a number or an
            expression. Over one day, it is the standard deviation of a factor whose mean is 1. It
            runs on `Counts` and on agents. With None, there is no noise.

    Example:
        >>> from epimodels import Flow
        >>> Flow("I", "R", "gamma").name
        'I_to_R'
        >>> onset = Flow("E", "I", "1 / incubation", name="onset")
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
    """An inflow to a compartment, such as births, immigration or shedding into a reservoir.

    Args:
        target: The compartment that is entered.
        rate: The total per day, not a rate per person, as a number or an expression such as
            `"mu * N"`.
        name: What results call the flow's daily counts. With None, it is like `S_births`.
        to_stratum: The stratum that the newborn of all strata enter, or a mapping from the parents'
            stratum to theirs. With None, they enter the first stratum if the strata age, and
            otherwise their parents'. `"*"` shares them as if the strata did not age, as suits
            migrants or imported cases.
        noise: The intensity of gamma white noise on the rate, in √days, as a number or an
            expression. Over one day, it is the standard deviation of a factor whose mean is 1. It
            runs on `Counts` and on agents. With None, there is no noise.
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
    """A way out of the model, such as natural death.

    To keep the dead in a compartment, use a `Flow` to one that the model lists as `dead`.

    Args:
        source: The compartment that people leave.
        rate: The rate per person per day, as a number or an expression.
        name: What results call the flow's daily counts. With None, it is like `S_deaths`.
        noise: The intensity of gamma white noise on the rate, in √days, as a number or an
            expression. Over one day, it is the standard deviation of a factor whose mean is 1. It
            runs on `Counts` and on agents. With None, there is no noise.
    """

    def __init__(
        self, source: str, rate: Rate, *, name: str | None = None, noise: Rate | None = None
    ) -> None:
        super().__init__(source, None, rate, name=name, noise=noise)


@dataclass(frozen=True, init=False)
class Infection(Flow):
    """A flow that is caused by contact with the infectious.

    Where all mix evenly, each person's hazard is `rate * sum(weight * count) / over`, summed over
    the compartments in `by`.

    Args:
        source: The compartment of those who can be infected.
        target: The compartment that they enter.
        rate: The transmission rate per day, as a number or an expression. Where the strata have a
            contact matrix, it is per contact.
        by: Who infects. Give one compartment, several, or a mapping from compartments to weights,
            which are numbers or expressions, as in `{"I": 1, "E": "early"}`.
        over: The denominator, as a number or an expression. `"N"` is the living total of the
            source's population. Use 1 for mass action, and the hosts' population for a mosquito.
        name: What results call the flow's daily counts. With None, it is like `S_to_I`.
        case: Whether those who take it count as cases. Give False for a rumour, or for tracing by
            contact. With None, the model's arrows decide.
        to_stratum: The stratum that the infected enter, or a mapping from the stratum left to the
            one entered. With None, all keep their stratum.
        noise: The intensity of gamma white noise on the rate, in √days, as a number or an
            expression. Over one day, it is the standard deviation of a factor whose mean is 1. It
            runs on `Counts` and on agents. With None, there is no noise.

    Example:
        Here the exposed transmit a fifth as much as the ill, and mosquitoes bite hosts `H`.

        >>> from epimodels import Infection
        >>> direct = Infection("S", "E", "beta", by={"I": 1, "E": 0.2}, name="infection")
        >>> of_mosquitoes = Infection("Ms", "Mi", "bites", by="I", over="H")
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
