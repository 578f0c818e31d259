"""More deaths among larvae and adults."""

from dataclasses import dataclass

from epimodels.expansion.draft import Draft
from epimodels.expansion.values import Value
from epimodels.interventions.base import Intervention
from epimodels.language.disease import arrows_of, reach
from epimodels.language.flows import Death, Infection
from epimodels.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class VectorControl(Intervention):
    """Kill vectors, at these rates per day. Results gain a flow such as `A_killed` for each.

    Adults are the vectors that can be infected, and all that they become; the rest are larvae.
    """

    larvae: Value | None = None
    adults: Value | None = None

    def apply(self, draft: Draft) -> None:
        model = draft.model
        others = (*model.hosts, *model.dead, *model.reservoirs)
        vectors = [name for name in model.parts if name not in others]
        if not vectors:
            raise InputError(f"'{model.name}' has no vectors to control.")
        if self.larvae is None and self.adults is None:
            raise InputError("give a death rate for `larvae`, for `adults`, or for both.")
        bitten = [flow.ends[0] for flow in model.flows if isinstance(flow, Infection)]
        adults = reach(bitten, arrows_of(model.flows))
        gate = self._gate(draft)
        for key, is_adult in ("larvae", False), ("adults", True):
            if getattr(self, key) is None:
                continue
            stage = [name for name in vectors if (name in adults) == is_adult]
            if not stage:
                raise InputError(f"'{model.name}' has no compartment of {key}. Remove `{key}`.")
            rate = f"{gate} * {self._value(draft, key)}"
            for name in stage:
                draft.add_flows(Death(name, rate, name=draft.unused(f"{name}_killed")))
