"""Expands a model over strains, by history: a copy for each strain and each set of past ones."""

import copy
import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from epimodels.language.algebra import bracketed, product, renamed, sum_of
from epimodels.language.disease import reach
from epimodels.language.dwell_times import Duration
from epimodels.language.expressions import Expression, parse
from epimodels.language.flows import Flow, Infection, Rate
from epimodels.language.model import ENVIRONMENT, Model, Parameter, Strains
from epimodels.language.natural_history import natural_history
from epimodels.support.arguments import check_type, each_of, is_number, whole_number
from epimodels.support.errors import InputError, check_known, listed, within
from epimodels.translation import Phrase, marked

MAX_COMPARTMENTS = 500
# In a rate, the number of infections from which the person has recovered.
_PAST = "past_infections"
_NAMING_WORDS = ("after", "all", "protected", "total")

Factor = Rate | Mapping[Any, Rate]


def with_strains(
    model: Model,
    strains: int | Iterable[str | int],
    *,
    cross_protection: Rate | Duration | None = None,
    susceptibility: Factor = 1,
    infectiousness: Factor = 1,
    most_infections: int | None = None,
) -> Model:
    """Expand a model over several serotypes or variants.

    A person has one infection at a time. The recovered are immune to the strains that they have
    had, and open to the rest. A parameter that only the strains' own flows use gains `beta_1` and
    so on, each of which is `beta` unless it is given. The model's rates may name `past_infections`,
    the number that the person has recovered from.

    Args:
        model: The model of one strain.
        strains: How many there are, or their names in letters and digits.
        cross_protection: The mean days of full protection after each recovery, as a number or an
            expression; or a duration such as `Erlang(3, mean=180)`. With None, there is none.
        susceptibility: The factor on the rate of later infections, imported ones too; above 1 is
            enhancement. It is a number or an expression, or a mapping that gives it by the strain
            that is caught, and 1 to those left out.
        infectiousness: The factor on how much later infections transmit or shed, in the same forms
            as `susceptibility`.
        most_infections: After so many infections, people are immune to all strains. With None, it
            is the number of strains.

    Returns:
        An ordinary `Model`, with compartments such as `I_1`, `R_1`, `I_2_after_1` and `R_all`. In
        its results, `infection_1_total` is the flow `infection` summed for strain 1, and
        `infection` its sum for all strains.

    Example:
        >>> from epimodels import catalogue, solve, with_strains
        >>> model = with_strains(catalogue.sir, 2, susceptibility=0.5)
        >>> sorted(model.copies("I"))
        ['I_1', 'I_1_after_2', 'I_2', 'I_2_after_1']
        >>> result = solve(model, {"beta_2": 0.5}, {"S": 990, "I_1": 5, "I_2": 5}, days=60)
    """
    check_type("model", model, Model, "a Model, such as catalogue.sir")
    if model.strains:
        raise InputError(f"'{model.name}' has strains already. Expand the model of one strain.")
    names = _strain_names(strains)
    most = len(names)
    if most_infections is not None:
        most = whole_number("most_infections", most_infections, maximum=most)
    expansion = _Expansion(
        model,
        names,
        most,
        _protection(cross_protection),
        _by_strain("susceptibility", susceptibility, names),
        _by_strain("infectiousness", infectiousness, names),
    )
    return expansion.build()


def _strain_names(strains: Any) -> tuple[str, ...]:
    if is_number(strains):
        strains = range(1, whole_number("strains", strains, 2, MAX_COMPARTMENTS) + 1)
    names = tuple(map(str, each_of(strains)))
    if isinstance(strains, set | frozenset) or len(set(names)) < max(len(names), 2):
        raise InputError(
            f"strains must be a number, or a list of two or more different names; not {strains!r}."
        )
    for name in names:
        if not (name.isascii() and name.isalnum()) or name in _NAMING_WORDS:
            raise InputError(
                f"the strain {name!r} would make names unclear. Use only letters and digits, and "
                f"none of the words {listed(_NAMING_WORDS)}."
            )
    return names


def _protection(given: Rate | Duration | None) -> Expression | Duration | None:
    with within("cross_protection"):
        if isinstance(given, Duration) and given.mean is None:
            raise InputError("it needs a number of days, as in Erlang(2, mean=180).")
        if is_number(given) and given <= 0:
            raise InputError(f"give days above 0, not {given}; for none, leave it out.")
        return given if given is None or isinstance(given, Duration) else parse(given)


def _by_strain(what: str, given: Factor, names: Sequence[str]) -> dict[str, Expression]:
    found = dict.fromkeys(names, parse(1))
    with within(what):
        each = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for name, factor in each.items():
            check_known("strain", str(name), names)
            if is_number(factor) and factor < 0:
                raise InputError(f"give a factor of 0 or more, not {factor}.")
            found[str(name)] = parse(1 if is_number(factor) and factor == 1 else factor)
    return found


class _History(NamedTuple):
    """What sets one copy of a compartment or flow apart from the others."""

    strain: str | None = None  # carried now
    past: tuple[str, ...] = ()
    protected: bool = False
    immune: bool = False  # to all strains

    def name(self, old: str) -> str:
        now = [self.strain, *["after"] * bool(self.past)] if self.strain else []
        past = ("all",) if self.immune else self.past
        return "_".join([old, *now, *past, *["protected"] * self.protected])


class _Expansion:
    def __init__(
        self,
        model: Model,
        strains: tuple[str, ...],
        most: int,
        protection: Expression | Duration | None,
        susceptibility: Mapping[str, Expression],
        infectiousness: Mapping[str, Expression],
    ) -> None:
        self.model, self.strains, self.most, self.protection = model, strains, most, protection
        self.susceptibility, self.infectiousness = susceptibility, infectiousness
        self.ill, self.carriers, self.recovered = natural_history(model)
        self.bearing = self.ill | self.carriers
        self.is_repeated = bool(self.recovered) and most > 1
        self._check_later_infections()
        self._check_size()
        sizes = range(most if self.is_repeated else 1)
        self.pasts = [past for size in sizes for past in itertools.combinations(strains, size)]
        self.immune = _History(past=strains[:most], immune=True)
        self.histories = {name: self._histories(name) for name in model.compartments}
        self.split = self._split_parameters()

    def _check_later_infections(self) -> None:
        factors = {"susceptibility": self.susceptibility, "infectiousness": self.infectiousness}
        given = [key for key, each in factors.items() if {*map(str, each.values())} != {"1"}]
        given += ["cross_protection"] * (self.protection is not None)
        if given and not self.is_repeated:
            mend = "raise `most_infections`" if self.recovered else "add a recovered compartment"
            raise InputError(
                f"nobody is infected with a past, so `{given[0]}` would do nothing. "
                f"Remove it, or {mend}."
            )

    def _check_size(self) -> None:
        count, sizes = len(self.strains), range(self.most if self.is_repeated else 1)
        size = len(self.model.compartments) - len(self.bearing) + len(self.carriers) * count
        for past in sizes:
            each = len(self.ill) * (count - past)
            each += len(self.recovered) * bool(past) * (1 + (self.protection is not None))
            if (size := size + each * math.comb(count, past)) > MAX_COMPARTMENTS:
                mend = f"Set most_infections to {past}, or use" if past else "Use"
                raise InputError(
                    f"{count} strains would give over {MAX_COMPARTMENTS} compartments. "
                    f"{mend} fewer strains."
                )

    def _histories(self, name: str) -> list[_History]:
        if name in self.carriers:
            return [_History(strain) for strain in self.strains]
        if name in self.ill:
            return self._infections(self.pasts)
        if name in self.recovered:
            phases = (False,) if self.protection is None else (True, False)
            partly = [_History(None, past, phase) for past in self.pasts[1:] for phase in phases]
            return [*partly, self.immune]
        return [_History()]

    def _infections(self, pasts: Iterable[tuple[str, ...]]) -> list[_History]:
        return [_History(k, past) for past in pasts for k in self.strains if k not in past]

    def _brings_in(self, flow: Flow) -> bool:
        """Whether it starts an infection or adds to a reservoir, and so happens for each strain."""
        is_entry = flow.target in self.bearing and flow.source not in self.bearing
        return is_entry or flow in self.model.disease.infections

    def _is_of_a_strain(self, flow: Flow) -> bool:
        return flow.source in self.bearing or self._brings_in(flow)

    def _split_parameters(self) -> list[str]:
        """Those that only the strains' own flows and stays use."""
        shared = {_PAST, "day_of_year"}
        for flow in self.model.flows:
            if not self._is_of_a_strain(flow):
                shared |= {n for e in (*flow.expressions, flow.noise) if e for n in e.names}
        for name, stay in self.model.durations:
            if stay.mean and name not in self.bearing:
                shared |= stay.mean.names
        return [name for name in self.model.free_names if name not in shared]

    def _reached(self, expression: Expression) -> set[str]:
        """The names behind its parameters, as far as their defaults tell."""
        defaults = {name: about.default for name, about in self.model.parameters.items()}
        links = {(n, m) for n, x in defaults.items() if isinstance(x, str) for m in parse(x).names}
        return reach({end for start, end in links if start in expression.names}, links)

    def _check_flow(self, flow: Flow) -> None:
        if any(_PAST in self._reached(each) for each in flow.expressions):
            raise InputError(f"a parameter holds {_PAST}. Write that in the flow itself.")
        if _PAST in flow.rate.names and flow.source not in self.model.people:
            raise InputError(f"only hosts have {_PAST}, and none leave by this flow. Remove it.")
        if flow.source in self.recovered and flow.target in self.bearing:
            raise InputError(f"it takes the recovered to {flow.target}, with no strain. Remove it.")
        if not self._brings_in(flow) or isinstance(flow, Infection):
            return
        if hidden := self._reached(flow.rate) & self.bearing:
            raise InputError(
                f"a parameter holds {min(hidden)}, which must be each strain's own here. "
                "Write that in the flow's rate."
            )
        sources = {each.source for each in self.model.disease.infections}
        others = {*self.recovered, *(sources if flow.rate.names & self.bearing else ())}
        if well := flow.rate.names & others:
            raise InputError(
                f"it brings in each strain, but its rate names {min(well)}, who carry none. "
                "For everyone, write N."
            )

    def _own(self, expression: Expression, history: _History, by_source: bool = False) -> Any:
        """The expression in one copy. With `by_source`, the infected are those of its strain."""

        def meaning(name: str, is_divisor: bool) -> str:
            if name == _PAST:
                return str(len(history.past))
            if history.strain and name in self.split:
                return f"{name}_{history.strain}"
            if by_source and name in self.bearing and not is_divisor:
                own = [each for each in self.histories[name] if each.strain == history.strain]
                return sum_of([str(self._weighted(parse(each.name(name)), each)) for each in own])
            return name

        return renamed(expression, meaning)

    def _weighted(self, weight: Expression, history: _History) -> Expression:
        is_later = history.strain and history.past
        return product(self.infectiousness[str(history.strain)], weight) if is_later else weight

    def _arrival(self, target: str | None, history: _History) -> str | None:
        if target in self.bearing:
            return history.name(str(target))
        if target not in self.recovered:
            return target
        if not history.strain:
            return (history if history.past else self.immune).name(str(target))
        past = tuple(k for k in self.strains if k in (*history.past, history.strain))
        after = _History(None, past, self.protection is not None)
        return (after if len(past) < self.most else self.immune).name(str(target))

    def _departures(self, flow: Flow) -> Iterator[tuple[str | None, str, _History]]:
        """For each copy of a flow: its source, its name and its history."""
        if not self._brings_in(flow):
            for each in self.histories[flow.source] if flow.source else [_History()]:
                yield flow.source and each.name(flow.source), each.name(flow.name), each
            return
        for each in self._infections([()]):
            yield flow.source, each.name(flow.name), each
        heirs = [name for name, origin in self.recovered.items() if origin == flow.source]
        for heir, each in itertools.product(heirs, self._infections(self.pasts[1:])):
            name = each.name(flow.name) + (f"_from_{heir}" if len(heirs) > 1 else "")
            yield _History(None, each.past).name(heir), name, each

    def _copies(self, flow: Flow) -> Iterator[tuple[Flow, _History]]:
        self._check_flow(flow)
        is_entry, infectors = self._brings_in(flow), {}
        for source, name, history in self._departures(flow):
            rate = self._own(flow.rate, history, is_entry and not isinstance(flow, Infection))
            if is_entry and history.past:
                rate = product(self.susceptibility[str(history.strain)], rate)
            twin = flow.changed(
                source=source,
                target=self._arrival(flow.target, history),
                name=name,
                rate=rate,
                noise=flow.noise and self._own(flow.noise, history),
            )
            if isinstance(flow, Infection):
                if (strain := history.strain if is_entry else None) not in infectors:
                    infectors[strain] = tuple(self._infectors(flow, strain))
                twin = twin.changed(by=infectors[strain], over=self._own(flow.over, history))
            yield twin, history

    def _infectors(self, flow: Infection, strain: str | None) -> Iterator[tuple[str, Expression]]:
        """Those of one strain; or, for a contact that infects nobody, such as tracing, all."""
        for who, weight in flow.by:
            for each in self.histories[who]:
                if strain is None:
                    yield each.name(who), self._own(weight, _History(past=each.past))
                elif each.strain == strain:
                    yield each.name(who), self._weighted(self._own(weight, each), each)

    def _protection_ends(self, name: str) -> Iterator[tuple[Flow, _History]]:
        days = self.protection.mean if isinstance(self.protection, Duration) else self.protection
        for each in (each for each in self.histories[name] if each.protected):
            after = each._replace(protected=False)
            rate = f"1 / {bracketed(parse(str(days)))}"
            label = after.name(f"{name}_protection_ends")
            yield Flow(each.name(name), after.name(name), rate, name=label), after

    def _durations(self) -> Iterator[tuple[str, Duration]]:
        for name, stay in self.model.durations:
            for each in self.histories[name]:
                own = copy.copy(stay)
                vars(own).update(mean=stay.mean and self._own(stay.mean, each))
                yield each.name(name), own
        for name in self.recovered if isinstance(self.protection, Duration) else ():
            assert isinstance(self.protection, Duration)
            yield from (
                (h.name(name), self.protection) for h in self.histories[name] if h.protected
            )

    def _check_stays(self) -> None:
        """All plain exits share one clock, so a timed stay can take no exit of another kind."""
        plain = [
            f for f in self.model.flows if len({*f.ends}) == 2 and not isinstance(f, Infection)
        ]
        for name, origin in self.recovered.items() if self.is_repeated else ():
            imports = [f for f in plain if f.source == origin and self._brings_in(f)]
            if name in dict(self.model.durations) and (imports or self.protection is not None):
                rival = f"flow '{imports[0].name}'" if imports else "`cross_protection`"
                raise InputError(f"{rival} would cut short the duration of {name}. Remove one.")
            exits = [flow for flow in plain if flow.source == name]
            if exits and isinstance(self.protection, Duration):
                raise InputError(
                    f"flow '{exits[0].name}' would wait for the end of `cross_protection`. "
                    "Give that as mean days, not as a duration."
                )

    def _parameters(self, copies: Mapping[str, Sequence[str]]) -> dict[str, Parameter]:
        given = {name: about for name, about in self.model.parameters.items() if name != _PAST}
        for name, strain in itertools.product(self.split, self.strains):
            about = given.get(name, Parameter())
            meaning = f"{about.meaning or name}, for strain {strain}"
            own = dataclasses.replace(
                about, default=name, meaning=meaning, trusted=Parameter.trusted
            )
            given.setdefault(f"{name}_{strain}", own)
        for name, parts in copies.items():
            meaning = f"the sum of the copies of {name}"
            given[name] = Parameter(sum_of(parts), meaning, "count", source="the strains")
        return given

    def _tallies(
        self, flows: Mapping[str, Sequence[tuple[Flow, _History]]]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        for name, twins in flows.items():
            if twins[0][0].name != name:
                yield name, tuple(flow.name for flow, _ in twins)
            if twins[0][1].strain:
                for strain in self.strains:
                    own = tuple(flow.name for flow, each in twins if each.strain == strain)
                    yield f"{name}_{strain}_total", own

    def build(self) -> Model:
        model, flows = self.model, {}
        self._check_stays()
        for flow in model.flows:
            with within(f"flow '{flow.name}'"):
                flows[flow.name] = list(self._copies(flow))
        every = [flow for twins in flows.values() for flow, _ in twins]
        every += [flow for name in self.recovered for flow, _ in self._protection_ends(name)]
        parts = {old: tuple(h.name(old) for h in own) for old, own in self.histories.items()}
        copies = {old: new for old, new in parts.items() if new != (old,)}
        tallies = tuple(self._tallies(flows))

        def expanded(names: Iterable[str]) -> list[str]:
            return [new for old in names for new in parts[old]]

        results = [*expanded(parts), *(flow.name for flow in every), *dict(tallies)]
        _check_unique([*results, *copies])
        _check_unique([*model.free_names, *(f"{n}_{k}" for n in self.split for k in self.strains)])
        groups = [group for group in model.populations if group.name != ENVIRONMENT]
        built = Model(
            *every,
            compartments=expanded(model.compartments),
            dead=expanded(model.dead),
            populations={group.name: expanded(group.compartments) for group in groups},
            hosts=[group.name for group in groups if group.is_host],
            reservoirs=expanded(model.reservoirs),
            parameters=self._parameters(copies),
            name=model.name,
        )
        about = Strains(self.strains, model, copies, tuple(self._in_words()))
        return built.with_durations(**dict(self._durations())).changed(
            tallies=tallies, strains=about
        )

    def _in_words(self) -> Iterator[Phrase]:
        """What the diagram of one strain leaves out."""
        bearing = [name for name in self.model.compartments if name in self.bearing]
        yield Phrase.of(
            "The strains are {strains}. Each has its own {names}.",
            strains=listed(self.strains),
            names=listed(bearing),
        )
        if self.split:
            yield Phrase.of(
                " These may differ by strain, as {example}: {names}.",
                example=f"{self.split[0]}_{self.strains[0]}",
                names=listed(self.split),
            )
        if not self.is_repeated:
            return
        yield Phrase.of(
            " Those in {names} can catch a strain that they have not had",
            names=listed(self.recovered),
        )
        if self.protection is not None:
            days = str(getattr(self.protection, "mean", self.protection))
            yield Phrase.of(
                ", after a spell of full protection of “{days}” days on average", days=days
            )
        yield Phrase.of(", up to {most} infections in all.", most=self.most)
        for message, each in (
            (
                marked(" Later infections have their susceptibility multiplied by “{factor}”."),
                self.susceptibility,
            ),
            (
                marked(" Later infections have their infectiousness multiplied by “{factor}”."),
                self.infectiousness,
            ),
        ):
            if len({*(values := [*map(str, each.values())])}) > 1:
                by_strain = Phrase.of("{values}, by strain", values=listed(values))
                yield Phrase.of(message, factor=by_strain)
            elif values[0] != "1":
                yield Phrase.of(message, factor=values[0])


def _check_unique(names: Iterable[str]) -> None:
    for name in (name for name, uses in Counter(names).items() if uses > 1):
        raise InputError(
            f"with strains, '{name}' would name two things. Rename it, or the strains."
        )
