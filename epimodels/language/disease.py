"""Who is susceptible, infected and infectious, and what is a case, read from a model's arrows.

Nothing here depends on the order of flows or compartments.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

from epimodels.language.flows import Dose, Flow, Infection, visible

Arrows = Collection[tuple[str, str]]


def reach(names: Iterable[str], arrows: Arrows) -> set[str]:
    """`names`, and all that the arrows lead to from them."""
    found = set(names)
    while more := {end for start, end in arrows if start in found} - found:
        found |= more
    return found


def backwards(arrows: Arrows) -> Arrows:
    return {(end, start) for start, end in arrows}


def arrows_of(flows: Iterable[Flow]) -> set[tuple[str, str]]:
    """The source and target of each flow that has both, hidden parts included."""
    return {(flow.source, flow.target) for flow in flows if flow.source and flow.target}


def _arrows(flows: Iterable[Flow]) -> set[tuple[str, str]]:
    pairs = {(visible(start), visible(end)) for start, end in arrows_of(flows)}
    return {(start, end) for start, end in pairs if start != end}


def _by(flows: Iterable[Infection]) -> set[str]:
    return {visible(who) for flow in flows for who, _ in flow.by}


class Disease:
    """Names are those that users see, except in `infected`.

    Args:
        reads: The compartments that each parameter's expression refers to.
        naive: Compartments known to be susceptible, whatever flows leave them.
        declared: The compartments that the model calls reservoirs.
    """

    def __init__(
        self,
        flows: Sequence[Flow],
        reads: Mapping[str, Collection[str]],
        naive: Collection[str] = (),
        declared: Collection[str] = (),
    ) -> None:
        self._declared = {*map(visible, declared)}
        self._flows, self._reads, self._naive = flows, reads, naive
        self._contacts = [flow for flow in flows if isinstance(flow, Infection)]
        self._plain = [flow for flow in flows if not isinstance(flow, Infection | Dose)]
        self._moves, self._caught = _arrows(self._plain), _arrows(self._contacts)
        self._joined = {*self._moves, *self._caught, *backwards(self._moves | self._caught)}
        self._born = {visible(flow.ends[0]) for flow in flows if flow.source is None}
        self._rumours = self._find_rumours()
        self._spreaders = _by(flow for flow in self._contacts if flow not in self._rumours)
        self._at_risk = {start for start, _ in self._caught} - self._spreaders
        self._at_risk -= {end for _, end in self._caught}
        self._course = {(start, end) for start, end in self._moves if start not in self._at_risk}

    def _find_rumours(self) -> list[Infection]:
        """Flows that are said to be no case, and spread something other than the disease."""
        others = [flow for flow in self._contacts if flow.case is False]
        disease = [flow for flow in self._contacts if flow not in others]
        births = [flow for flow in self._plain if flow.source is None]
        shed = {(name, visible(f.ends[0])) for f in births for name in self._named_in(f)}

        def passes_it_on(flow: Infection) -> bool:
            source, target = map(visible, flow.ends)
            onward, by = self._moves | shed, _by(disease)
            caught = reach((visible(other.ends[1]) for other in disease), self._moves)
            if source in caught and reach([source], onward) & by:
                return False
            return bool(reach([target], {pair for pair in onward if pair[0] != source}) & by)

        while more := [flow for flow in others if flow not in disease and passes_it_on(flow)]:
            disease += more
        return [flow for flow in others if disease and not _by([flow]) <= _by(disease)]

    def _ahead(self, *names: str) -> set[str]:
        """Where people go on to with no further contact."""
        return reach(map(visible, names), self._course)

    def _named_in(self, flow: Flow) -> set[str]:
        return {each for name in flow.rate.names for each in self._reads.get(name, [name])}

    @cached_property
    def susceptible(self) -> frozenset[str]:
        """Open to infection. A plain flow may stand beside it, for infection from outside."""

        def is_open(name: str) -> bool:
            after = self._ahead(*(end for start, end in self._caught if start == name))
            exits = [end for start, end in self._moves if start == name]
            return all(end in after for end in exits if self._ahead(end) & self._spreaders)

        return frozenset(filter(is_open, self._at_risk))

    @cached_property
    def _carrying(self) -> set[str]:
        moves = {(start, end) for start, end in self._moves if start not in self.susceptible}
        return reach(self._spreaders, backwards(moves))

    @cached_property
    def _first(self) -> tuple[list[Infection], list[Infection]]:
        """Contacts of those who carry nothing; and those of them that lead to more infection."""
        first = [flow for flow in self._contacts if visible(flow.ends[0]) not in self._carrying]
        leads_on = reach(self._carrying | self._feeding(self._carrying), backwards(self._course))
        return first, [flow for flow in first if visible(flow.ends[1]) in leads_on]

    @cached_property
    def doubtful(self) -> tuple[Infection, ...]:
        """Beside an infection, flows that make nobody infectious: mild cases, or tracing?"""
        first, spreading = self._first
        sources = {visible(flow.ends[0]) for flow in spreading}
        return tuple(f for f in first if f not in spreading and visible(f.ends[0]) in sources)

    @cached_property
    def overtaken(self) -> tuple[Infection, ...]:
        """Flows into a state that spreads, and catches what its source does: a strain, or fear?"""
        return tuple(
            flow
            for flow in self.infections
            for source, target in [map(visible, flow.ends)]
            if target in _by([flow])
            if any(
                visible(other.ends[0]) == target
                and (source, visible(other.ends[1])) in self._caught
                and target not in _by([other])
                for other in self._contacts
            )
        )

    def _sets_aside(self, flow: Infection) -> bool:
        (source, target), spreading = map(visible, flow.ends), self._first[1]
        beside = [other.ends[1] for other in spreading if visible(other.ends[0]) == source]
        is_aware = any(start == target for start, _ in self._caught)
        tracers = self._ahead(*beside) - _by(spreading)
        return (target, source) in self._moves or is_aware or _by([flow]) <= tracers

    @cached_property
    def infections(self) -> tuple[Infection, ...]:
        """The flows by contact that infect. Tracing is by contact too, and does not."""
        aside = [
            f for f in self.doubtful if (self._sets_aside(f) if f.case is None else not f.case)
        ]
        first = [flow for flow in self._first[0] if flow not in aside + self._rumours]

        def adds_a_strain(flow: Infection) -> bool:
            source, target = flow.ends
            is_new = visible(target) not in self._ahead(source)
            is_new &= flow not in self._rumours
            return is_new and bool(_by([flow]) & _by(first) and self._ahead(target) & _by(first))

        found = [
            flow
            for flow in self._contacts
            if flow in first or (visible(flow.ends[0]) in self._carrying and adds_a_strain(flow))
        ]
        return tuple(found or self._contacts)

    @cached_property
    def reservoirs(self) -> frozenset[str]:
        """What infects, is born or declared, and is joined by no flow to any who are infected."""
        living_things = reach({start for start, _ in self._caught}, self._joined)
        apart = reach(_by(self.infections) - living_things, self._joined)
        return frozenset(reach(apart & (self._born | self._declared), self._joined))

    @cached_property
    def _after_infection(self) -> set[str]:
        return self._ahead(*(end for _, end in self._caught)) - self.susceptible

    def _feeding(self, names: Collection[str]) -> set[str]:
        """The infected whose number sets a rate into these: they shed, or infect, at a distance."""
        inflows = [
            flow
            for flow in self._plain
            if flow.target
            and visible(flow.target) in names
            and (flow.source is None or visible(flow.source) in self.susceptible)
        ]
        return {name for flow in inflows for name in self._named_in(flow)} & self._after_infection

    @cached_property
    def shedders(self) -> frozenset[str]:
        """Those who fill a reservoir."""
        return frozenset(self._feeding(self.reservoirs))

    @cached_property
    def infectious(self) -> frozenset[str]:
        """Those who infect, by contact or through a reservoir; and the reservoirs."""
        return frozenset(_by(self.infections) | self.shedders)

    @cached_property
    def _never_relapse(self) -> set[str]:
        """The susceptible, but for the recovered, whose plain flow back to illness is a relapse."""
        recovered = {end for start, end in self._moves if start in self.infectious}
        recovered -= {*self._born, *self._naive}
        return {
            name
            for name in self.susceptible
            if name not in recovered
            or reach([name], self._joined) & self.susceptible == {name}
            or self._falls_ill_of_other_strains(name)
        }

    @cached_property
    def _infectors(self) -> list[set[str]]:
        """For each route of infection, those who pass it on, if only through a reservoir."""
        routes = {frozenset(_by([flow])) for flow in self.infections}
        upstream = backwards(self._moves)
        return [{*by, *self._feeding(reach(by & self.reservoirs, upstream))} for by in routes]

    def _falls_ill_of_other_strains(self, recovered: str) -> bool:
        """Whether plain flows make them infectious, but never with what they recovered from."""
        before = {start for start, end in self._moves if end == recovered}
        after = self._ahead(*(end for start, end in self._moves if start == recovered))
        routes = [infectors for infectors in self._infectors if infectors & after]
        return bool(routes) and not any(infectors & before for infectors in routes)

    @cached_property
    def infected(self) -> frozenset[str]:
        """The parts that infect, and those that lead to one without a new infection."""
        parts = {end for flow in self._flows for end in flow.ends}
        onward = [f for f in self._plain if f.source and f.target]
        arrows = {
            (f.ends[1], f.ends[0]) for f in onward if visible(f.ends[0]) not in self._never_relapse
        }
        found = {who for flow in self.infections for who, _ in flow.by}
        while True:
            feeding = self._feeding({*map(visible, found)})
            more = reach(found | {part for part in parts if visible(part) in feeding}, arrows)
            if more == found:
                return frozenset(found)
            found = more

    @cached_property
    def ill(self) -> frozenset[str]:
        """`infected`, by the names that users see."""
        return frozenset(map(visible, self.infected))

    @cached_property
    def cases(self) -> frozenset[str]:
        """The flows by which someone becomes infected: by contact, or from outside."""
        outside = [
            flow
            for flow in self._plain
            if flow.source and flow.target and visible(flow.source) in self._never_relapse
        ]
        found: list[Flow] = [flow for flow in outside if visible(flow.ends[1]) in self.ill]
        found += [f for f in self._contacts if (f in self.infections if f.case is None else f.case)]
        return frozenset(visible(flow.name) for flow in found)

    @cached_property
    def seedings(self) -> frozenset[str]:
        """The births and pulses that bring in infected people."""
        ill = self.ill - self.reservoirs
        return frozenset(
            visible(flow.name)
            for flow in self._flows
            if (flow.source is None or isinstance(flow, Dose))
            and visible(flow.target or "") in ill
            and visible(flow.source or "") not in ill
        )

    def is_imported(self, strain: Collection[str]) -> bool:
        """Whether someone can come into these parts while nobody is infected."""
        names = {*map(visible, strain)}
        return any(
            flow.target in strain
            and (flow.source is None or visible(flow.source) not in names | self._after_infection)
            and not self._named_in(flow) & names
            for flow in self._flows
            if not isinstance(flow, Infection)
        )

    @cached_property
    def strains(self) -> tuple[frozenset[str], ...]:
        """The infected parts, in groups that pass infection only among themselves."""
        ill = self.ill
        links = {(start, end) for start, end in self._moves if {start, end} <= ill}
        links |= {(who, visible(f.ends[1])) for f in self.infections for who in _by([f])}
        links |= {(who, name) for name in ill for who in self._feeding([name])}
        links = {pair for pair in links if {*pair} <= ill}
        groups = {frozenset(reach([name], {*links, *backwards(links)})) for name in ill}
        return tuple(
            frozenset(part for part in self.infected if visible(part) in group)
            for group in sorted(groups, key=min)
        )
