"""Writes durations and interventions into a model, as more compartments and flows.

Engines then need to know neither. A compartment or flow may have hidden parts, named like `I#2`
or `S#dosed`; results and expressions see their sum, under the name before the `#`.
"""

import math
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any

from epimodels.expansion.plan import Campaign, Plan
from epimodels.expansion.traits import stay_named
from epimodels.expansion.values import Values, reached
from epimodels.language.dwell_times import Duration, Timed
from epimodels.language.expressions import Expression, names_outside_totals, parse
from epimodels.language.flows import Due, Flow, Infection
from epimodels.language.model import Model, Parameter, Population
from epimodels.support.errors import InputError, check_known


class Draft:
    """A model being expanded."""

    def __init__(self, model: Model, values: Values) -> None:
        self.declared, self.model, self.values, self.plan = model, model, values, Plan()
        # For checks: the ranges of values, those that may not change, and changed parameters.
        self.limits: dict[str, Parameter] = {}
        self.steady: dict[str, str] = {}
        self.changed: list[str] = []
        self.masks: list[tuple[str, Any]] = []  # each change's parameter, and where it acts
        self.shared: dict[str, str] = {}  # those that must not differ by stratum
        self.single: dict[str, str] = {}  # nor by place, nor by person
        # Each intervention's kind, and the values of its first day and, unless it lasts, its end.
        self.spans: list[tuple[str, str, str | None]] = []
        # The campaign of the pulses of hosts, or of vectors, in each area.
        self.pulses: dict[tuple[bool, str | None], int] = {}
        # A change of stratum alone keeps a person's hidden part, so these wait until all exist.
        flows = [self._with_noise(self._with_share(flow)) for flow in model.flows]
        self.restratifying = [flow for flow in flows if flow.keeps_compartment]
        others = tuple(flow for flow in flows if not flow.keeps_compartment)
        self.model = self._reading(model.changed(flows=others))
        for name, duration in model.durations:
            self._mark_exits(name, duration)

    def _with_share(self, flow: Flow) -> Flow:
        """Births that follow some crossed axes are totals along the others."""
        names = names_outside_totals(flow.rate.tree)
        if flow.source or self.values.sources(names) & self.declared.state_names:
            return flow
        share = self.values.share(self.values.spans_of(names))
        return flow.changed(rate=parse(f"({flow.rate}) * {share}")) if share else flow

    def _with_noise(self, flow: Flow) -> Flow:
        """Its noise as a value of its own, which the flow's copies then share."""
        if flow.noise is None:
            return flow
        sigma, meaning = self.values.hidden(flow.noise), f"the noise of flow '{flow.name}'"
        self.limits[sigma] = Parameter(meaning=meaning, range=(0, math.inf))
        self.shared[sigma] = meaning
        return flow.changed(noise=parse(sigma))

    def parts(self, compartment: str, hosts_only: bool = False) -> list[str]:
        check_known("compartment", compartment, self.model.parts)
        if hosts_only and compartment not in self.model.hosts:
            raise InputError(f"'{compartment}' is not a compartment of hosts. Choose one that is.")
        return list(self.model.parts[compartment])

    def unused(self, name: str) -> str:
        """`name`, numbered if a result already has it."""
        taken = {*self.declared.variables, *self.model.variables, *self.model.state_names}
        options = (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3)))
        return next(option for option in options if option not in taken)

    def add_compartment(self, name: str, like: str) -> None:
        """A compartment in the population of `like`, and as alive and as mobile."""
        model = self.model

        def extended(names: tuple[str, ...]) -> tuple[str, ...]:
            return (*names, name) if like in names else names

        self.model = model.changed(
            compartments=extended(model.compartments),
            dead=extended(model.dead),
            staying=extended(model.staying),
            populations=tuple(
                Population(group.name, extended(group.compartments), group.is_host)
                for group in model.populations
            ),
        )

    def add_flows(self, *flows: Flow) -> None:
        for end in (end for flow in flows for end in flow.ends):
            check_known("compartment", end, self.model.compartments)
        self.model = self.model.changed(flows=(*self.model.flows, *flows))

    def add_campaign(self, campaign: Campaign) -> int:
        """Returns its number."""
        self.plan = self.plan._replace(campaigns=(*self.plan.campaigns, campaign))
        return len(self.plan.campaigns) - 1

    def rewrite_flows(self, rewrite: Callable[[Flow], Collection[Flow]]) -> None:
        flows = tuple(new for flow in self.model.flows for new in rewrite(flow))
        self.model = self.model.changed(flows=flows)

    def add_part(
        self,
        origin: str,
        label: str,
        *,
        infects: bool = True,
        exits: Callable[[Flow], bool] = lambda flow: True,
    ) -> str:
        """A hidden twin of `origin`, with a copy of each of its exits that `exits` accepts."""
        part = f"{origin}#{label}"
        self.add_compartment(part, like=origin)
        leaving = [flow for flow in self.model.flows if flow.source == origin and exits(flow)]
        self.add_flows(*(f.changed(source=part, name=f"{f.name}#{label}") for f in leaving))

        def also_by_part(flow: Flow) -> list[Flow]:
            if isinstance(flow, Infection) and origin in dict(flow.by):
                return [flow.changed(by=(*flow.by, (part, dict(flow.by)[origin])))]
            return [flow]

        if infects:
            self.rewrite_flows(also_by_part)
        return part

    def add_twin(self, origin: str, label: str, **options: Any) -> str:
        """`add_part`, with any duration of `origin`."""
        twin = self.add_part(origin, label, **options)
        if duration := dict(self.model.durations).get(origin):
            self.set_duration(twin, duration)
        return twin

    def set_duration(self, compartment: str, duration: Duration) -> None:
        self.model = self.model.changed(durations=(*self.model.durations, (compartment, duration)))

    def tally(self, name: str, mark: str) -> None:
        """Report the sum of the flows that have `mark` in their name."""
        self.model = self.model.changed(tallies=(*self.model.tallies, (name, mark)))

    def _mark_exits(self, compartment: str, duration: Duration) -> None:
        exits = self.model.timed_exits(compartment)
        total = " + ".join(f"({flow.rate})" for flow in exits)
        for flow in (flow for flow in exits if flow.noise):
            raise InputError(
                f"flow '{flow.name}' ends a duration, so it takes no noise. Remove one of them."
            )

        def due(flow: Flow) -> list[Flow]:
            if flow not in exits:
                return [flow]
            rate: Expression | str = flow.rate
            if duration.mean is not None:
                share = f"({rate}) / ({total})" if len(exits) > 1 else "1"
                rate = f"{share} / ({stay_named(self.values, duration.mean)})"
            timed = Due(flow.source, flow.target, rate, name=flow.name)
            return [timed.changed(to_stratum=flow.to_stratum)]

        self.rewrite_flows(due)

    def add_stages(self, timers: bool) -> None:
        """Make stages of the durations; with `timers`, but of those that agents count down."""
        counted = []
        for name, duration in self.model.durations:
            if timers and isinstance(duration, Timed) and name in self.model.hosts:
                counted.append((name, duration))
            else:
                self._add_stages(name, duration.nearest_stages)
        self.model = self._reading(self.model.changed(durations=tuple(counted)))

    def _reading(self, model: Model) -> Model:
        """The model, told which compartments its parameters refer to."""
        formulas = self.values.formulas
        reads = {name: sorted(reached([name], formulas) & {*model.parts}) for name in formulas}
        return model.changed(reads=tuple((n, tuple(own)) for n, own in reads.items() if own))

    def _add_stages(self, first: str, count: int) -> None:
        exits = [f for f in self.model.flows if f.source == first and isinstance(f, Due)]
        self.rewrite_flows(lambda flow: [] if flow in exits else [flow])
        stages = [first, *(self.add_part(first, str(number)) for number in range(2, count + 1))]
        pace = parse(f"{count} * ({' + '.join(f'({flow.rate})' for flow in exits)})")
        self.add_flows(*(Flow(a, b, pace, name=f"#{b}") for a, b in pairwise(stages)))
        for flow in exits:
            rate = parse(f"{count} * ({flow.rate})")
            factors = flow.factors and (parse(f"{count} * ({flow.factors[0]})"), flow.factors[1])
            self.add_flows(flow.plain().changed(source=stages[-1], rate=rate, factors=factors))
