"""Who carries the infection and who has recovered from it, in a model of one strain."""

from collections.abc import Iterable
from typing import NamedTuple

from epimodels.language.disease import arrows_of, reach
from epimodels.language.flows import Flow
from epimodels.language.model import Model
from epimodels.support.errors import InputError, listed

_VACCINATED = "V"  # as `Vaccination` calls them


class NaturalHistory(NamedTuple):
    """Compartments that are in none of these hold no trace of an infection."""

    ill: frozenset[str]  # hosts, from their infection until they recover
    carriers: frozenset[str]  # infected vectors, and reservoirs
    recovered: dict[str, str]  # each with the susceptible compartment whose risks it shares


def natural_history(model: Model) -> NaturalHistory:
    if not model.disease.infections:
        raise InputError("the model has no infection. Declare transmission as an `Infection`.")
    arrows = _Arrows(model)
    arrows.refuse_reinfection()
    recovered = {name: arrows.origin(name) for name in model.hosts if arrows.has_recovered(name)}
    ill = (arrows.after | {*model.infected}) & {*model.people} - {*recovered}
    return NaturalHistory(frozenset(ill), _carriers(model, ill), recovered)


def _carriers(model: Model, ill: set[str]) -> frozenset[str]:
    found = {*model.infected} - ill
    # A reservoir that infects nobody, such as sampled sewage, still holds each strain.
    shedding = {
        (name, flow.ends[0])
        for flow in model.flows
        if flow.ends[0] in model.reservoirs
        for name in (flow.rate.names if flow.source is None else ())
    }
    decay = arrows_of(flow for flow in model.flows if flow.source in model.reservoirs)
    return frozenset(reach(found | ill, shedding | decay) - ill)


class _Arrows:
    def __init__(self, model: Model) -> None:
        self.model, self.infections = model, model.disease.infections
        self.sources = {flow.ends[0] for flow in self.infections}
        self.born = {flow.target for flow in model.flows if flow.source is None}
        self.moves = [f for f in model.flows if f not in self.infections and f.source]
        # What befalls the susceptible too, as death, ageing or vaccination, is no part of illness.
        common = {flow.rate for flow in self.moves if flow.source in self.sources}
        self.own = [f for f in self.moves if f.rate not in common and not f.keeps_compartment]
        self.own += [f for f in self.moves if f.source in model.infected and f.rate in common]
        vaccinated = {_VACCINATED, *filter(self._is_refuge, model.hosts)}
        self.ends = self.sources | ({*model.dead, *vaccinated} - {*model.infected})
        seeds = [*(flow.ends[1] for flow in self.infections), *model.infected]
        self.after = self._onward(seeds, self.moves) - self.ends

    def _is_refuge(self, name: str) -> bool:
        """Whether the susceptible go there, and everyone else only for the same reason."""
        entries = [f for f in self.model.flows if f.target == name and not f.keeps_compartment]
        plain = [flow for flow in entries if flow not in self.infections]
        reasons = {flow.rate for flow in plain if flow.source in self.sources}
        return bool(reasons) and all(flow.rate in reasons for flow in entries)

    def _onward(self, names: Iterable[str], flows: Iterable[Flow]) -> set[str]:
        return reach(names, arrows_of(flow for flow in flows if flow.source not in self.ends))

    def _outcomes(self, source: str, flows: Iterable[Flow]) -> set[str]:
        return self._onward((f.ends[1] for f in self.infections if f.source == source), flows)

    def refuse_reinfection(self) -> None:
        for flow in self.infections:
            source = flow.ends[0]
            others = self.sources - {source, _VACCINATED}
            earlier = {name for name in others if source in self._outcomes(name, self.own)}
            # Immunity that wanes may lead on to the vaccinated, whose infections lead back here.
            if not any(f.target == source and f.source in self.model.infected for f in self.moves):
                earlier -= reach([source], arrows_of(self.moves))
            if source in self.model.infected or (earlier and source not in self.born):
                raise InputError(
                    f"flow '{flow.name}' infects those who have had the infection, and the strains "
                    "add such flows themselves. Remove it, and give `susceptibility`."
                )

    def has_recovered(self, name: str) -> bool:
        if name not in self.after or name in self.model.infected:
            return False
        exits = [flow for flow in self.own if flow.source == name]
        if any(flow.target in self.after for flow in exits):
            return False
        for flow in (flow for flow in exits if flow.target in (None, *self.model.dead)):
            raise InputError(
                f"{name} may be ill or recovered: it infects nobody, but flow '{flow.name}' is a "
                f"death that the susceptible are spared. If ill, add {name} to a `by` with weight "
                "0; if recovered, give it the death rate of the susceptible."
            )
        return True

    def origin(self, recovered: str) -> str:
        found = {s for s in self.sources if recovered in self._outcomes(s, self.own)}
        found = found or {s for s in self.sources if recovered in self._outcomes(s, self.moves)}
        entered = {flow.target for flow in self.moves if not flow.keeps_compartment}
        for likelier in found - {_VACCINATED}, self.born, found - entered:
            found = {name for name in found if name in likelier} or found
        if len(found) != 1:
            raise InputError(
                f"later infections of {recovered} need the rates of one susceptible compartment, "
                f"but it follows infections of {listed(sorted(found)) or 'none'}. Give each its "
                f"own infected and recovered, or call the vaccinated {_VACCINATED}."
            )
        return found.pop()
