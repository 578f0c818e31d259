"""A model over strains, written out as one with a copy for each strain and each history."""

import re
from dataclasses import replace
from itertools import combinations

from tests.conformance.description import Flow, with_targets


def written_out(setup):
    """With every compartment and flow that a result has."""
    return with_targets(Histories(setup).description() if setup.strains else setup)


def substituted(text, meanings):
    return re.sub(r"[A-Za-z_]\w*", lambda word: str(meanings.get(word[0], word[0])), str(text))


def added(terms):
    return f"({' + '.join(terms)})"


def factor(given, strain):
    return given.get(strain, 1) if isinstance(given, dict) else given


def label(strain, past):
    return "_".join([strain, *["after"] * bool(past), *past])


class Histories:
    """The susceptible are `S`, the recovered `R`, and those in `setup.infected` carry a strain."""

    def __init__(self, setup):
        self.setup, self.strains = setup, setup.strains
        self.names = names = self.strains.names
        self.has_recovered = any(flow.target == "R" for flow in setup.flows)
        self.most = (self.strains.most_infections or len(names)) if self.has_recovered else 1
        self.pasts = [past for n in range(self.most) for past in combinations(names, n)]
        self.copies = {name: [f"{name}_{s}" for s in self._labels(name)] for name in setup.infected}
        if self.has_recovered:
            self.copies["R"] = [f"R_{each}" for each in self._recovered()]
        self.sums = {name: added(copies) for name, copies in self.copies.items()}
        changed = {each.get("parameter") for each in setup.interventions}
        self.own_values = {
            (name, strain): f"{name}_{strain}"
            for name in setup.parameters
            for strain in names
            if f"{name}_{strain}" in {*setup.parameters, *changed}
        }

    def _infections(self, compartment):
        """Each strain and past that it has a copy for. Only hosts have a past."""
        pasts = [()] if compartment in self.setup.non_hosts else self.pasts
        return [(strain, past) for past in pasts for strain in self.names if strain not in past]

    def _labels(self, compartment):
        return [label(*each) for each in self._infections(compartment)]

    def _recovered(self):
        """Each copy's label, and how many infections its people have had."""
        stages = ["_protected"] * bool(self.strains.cross_protection) + [""]
        some = {"_".join(past) + stage: len(past) for past in self.pasts[1:] for stage in stages}
        return some | {"all": self.most}

    def _after(self, strain, past):
        had = [name for name in self.names if name in (strain, *past)]
        if len(had) == self.most:
            return "R_all"
        return "_".join(["R", *had, *["protected"] * bool(self.strains.cross_protection)])

    def _spreaders(self, compartment, strain):
        """A strain's copies, and how much each transmits."""
        later = factor(self.strains.infectiousness, strain)
        return {
            f"{compartment}_{label(strain, past)}": later if past else 1
            for own, past in self._infections(compartment)
            if own == strain
        }

    def _rate(self, text, infections, strain=None):
        own = {name: value for (name, of), value in self.own_values.items() if of == strain}
        return substituted(text, self.sums | own | {"past_infections": infections})

    def _copy(self, flow, strain, past, **changed):
        by = flow.by and {
            copy: f"{weight} * {later}"
            for name, weight in flow.by.items()
            for copy, later in self._spreaders(name, strain).items()
        }
        copy = replace(
            flow,
            name=f"{flow.name}_{label(strain, past)}",
            sums=(f"{flow.name}_{strain}_total", flow.name),
            rate=self._rate(flow.rate, len(past), strain),
            by=by,
            over=substituted(flow.over, self.sums),
        )
        return replace(copy, **changed)

    def _entries(self, flow):
        """Births of the infected and shedding; or infections, of which `S`'s come again later."""
        for strain, past in self._infections(flow.target):
            copy = self._copy(flow, strain, past, target=f"{flow.target}_{label(strain, past)}")
            if past and flow.source == "S":
                rate = f"{factor(self.strains.susceptibility, strain)} * ({copy.rate})"
                yield replace(copy, source="_".join(["R", *past]), rate=rate)
            elif not past and flow.source:
                yield copy
            elif not past:
                own = {
                    name: added(f"{w} * {n}" for n, w in self._spreaders(name, strain).items())
                    for name in self.setup.infected
                }
                yield replace(copy, rate=self._rate(substituted(flow.rate, own), 0, strain))

    def _courses(self, flow):
        for strain, past in self._infections(flow.source):
            target, own = flow.target, label(strain, past)
            if target in self.setup.infected:
                target = f"{target}_{own}"
            elif target == "R":
                target = self._after(strain, past)
            yield self._copy(flow, strain, past, source=f"{flow.source}_{own}", target=target)

    def _of_the_recovered(self, flow):
        for own, infections in self._recovered().items():
            yield replace(
                flow,
                name=f"{flow.name}_{own}",
                sums=(flow.name,),
                source=f"R_{own}",
                target=f"R_{own}" if flow.target == "R" else flow.target,
                rate=self._rate(flow.rate, infections),
            )

    def _flows(self):
        for flow in self.setup.flows:
            if flow.source in self.setup.infected:
                yield from self._courses(flow)
            elif flow.target in self.setup.infected:
                yield from self._entries(flow)
            elif flow.source == "R":
                yield from self._of_the_recovered(flow)
            else:
                target = "R_all" if flow.target == "R" else flow.target
                yield replace(flow, target=target, rate=self._rate(flow.rate, 0))

    def _protection(self):
        """The flows that end cross-protection, and any durations of theirs."""
        days = self.strains.cross_protection
        pasts = ["_".join(past) for past in self.pasts[1:]] if days else []
        timed = isinstance(days, tuple)
        rate = "1" if timed else f"1 / ({days})"
        flows = [Flow(f"R_protection_ends_{p}", f"R_{p}_protected", f"R_{p}", rate) for p in pasts]
        return flows, {flow.source: days for flow in flows if timed}

    def _all(self, compartments):
        return [copy for name in compartments for copy in self.copies.get(name, [name])]

    def _intervention(self, each):
        given = {k: substituted(each.get(k), self.sums) for k in ("when", "until") if each.get(k)}
        if each.kind in ("Quarantine", "Detection"):
            given["compartments"] = self._all(each.get("compartments"))
        return each.but(**given)

    def description(self):
        setup, (endings, protected) = self.setup, self._protection()
        stays = {copy: stay for name, stay in setup.durations.items() for copy in self._all([name])}
        defaults = {
            own: n for (n, _), own in self.own_values.items() if own not in setup.parameters
        }
        return replace(
            setup,
            strains=None,
            flows=(*self._flows(), *endings),
            parameters=setup.parameters | defaults,
            infected=tuple(self._all(setup.infected)),
            others={name: self._all(members) for name, members in setup.others.items()},
            reservoirs=tuple(self._all(setup.reservoirs)),
            durations=stays | protected,
            interventions=tuple(map(self._intervention, setup.interventions)),
        )
