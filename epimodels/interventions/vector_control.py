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
    """An intervention that kills vectors, as larvicide and spraying do.

    Adults are the vectors that can be infected, and all that they become; the rest are larvae. Give
    a rate for either or both. Results gain a flow for each compartment, such as `A_killed`.

    Args:
        larvae: The added death rate per larva per day. It is a number, an expression, or a mapping
            by place or stratum. With None, no larvae are killed.
        adults: The added death rate per adult per day, in the same forms. With None, no adults are
            killed.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.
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
