"""Writes durations and interventions into a model, as more compartments and flows.

Engines then need to know neither. A compartment or flow may have hidden parts, named like `I#2`
or `S#dosed`; results and expressions see their sum, under the name before the `#`.
"""

from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any

from epimodels.expansion.plan import Plan
from epimodels.expansion.values import Values, reached
from epimodels.language.dwell_times import Duration, Timed
from epimodels.language.expressions import Expression, parse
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
        # Each intervention's kind, and the values of its first day and, unless it lasts, its end.
        self.spans: list[tuple[str, str, str | None]] = []
        # The campaign of the pulses of hosts, or of vectors, in each area.
        self.pulses: dict[tuple[bool, str | None], int] = {}
        self.model = self._reading(model)
        for name, duration in model.durations:
            self._mark_exits(name, duration)

    def parts(self, compartment: str, hosts_only: bool = False) -> list[str]:
        check_known("compartment", compartment, self.model.parts)
        if hosts_only and compartment not in self.model.hosts:
            raise InputError(f"'{compartment}' is not a compartment of hosts. Choose one that is.")
        return list(self.model.parts[compartment])

    def unused(self, name: str) -> str:
        """`name`, numbered if a result already has it."""
        taken = {*self.model.variables, *self.model.state_names}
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

        def due(flow: Flow) -> list[Flow]:
            if flow not in exits:
                return [flow]
            rate: Expression | str = flow.rate
            if duration.mean is not None:
                share = f"({rate}) / ({total})" if len(exits) > 1 else "1"
                rate = f"{share} / ({duration.mean})"
            return [Due(flow.source, flow.target, rate, name=flow.name)]

        self.rewrite_flows(due)

    def finish(self, timers: bool) -> Model:
        """The model with durations as stages; with `timers`, but those that agents count down."""
        counted = []
        for name, duration in self.model.durations:
            if timers and isinstance(duration, Timed) and name in self.model.hosts:
                counted.append((name, duration))
            else:
                self._add_stages(name, duration.nearest_stages)
        return self._reading(self.model.changed(durations=tuple(counted)))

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
        self.add_flows(
            *(Flow(a, b, pace, name=f"#{b}") for a, b in pairwise(stages)),
            *(Flow(stages[-1], f.target, f"{count} * ({f.rate})", name=f.name) for f in exits),
        )
