"""Each engine, space and coupling, as changes to one scenario."""

import copy
import itertools
from pathlib import Path
from typing import NamedTuple

import surto

SCENARIO = Path(__file__).with_name("outbreak.toml")
COUPLINGS = ("continuous", "weekly", "commuting", "commuters")

_STEP = {"dt": 0.25}
_LOTS = {"kind": "lots", "lots": 4, "rows": 6, "columns": 6}
_CELLS = {"kind": "lots", "lots": 6, "rows": 3, "columns": 2, "seeds": {"I": ["0"]}}
_GRAPH = {"kind": "erdos_renyi", "nodes": 300, "degree": 3}
_PLANE = {"kind": "plane", "width": 12, "height": 12, "radius": 0.5, "reach": 0.2}
# Everyone has three housemates, and contacts add up to 1, so the ODE of one place is unchanged.
_HOMES = {"home": "household", "community": "*"}
GROUPS = {
    "space": {"kind": "groups", "layers": _HOMES, "generate": {"households": 4}},
    "parameters.home": 0.8,
    "parameters.community": 0.2,
}
# The spaces are sparse, so that an ability which forgot the space would give another answer.
ENGINES = {
    "ode": {"engine": "ode"},
    "counts": {"engine": "counts", **_STEP},
    "gillespie": {"engine": "gillespie"},
    "mixed": {"engine": "agents", **_STEP},
    "hybrid": {"engine": "hybrid", "places": {"file": "place.csv", "threshold": 60}, **_STEP},
    "groups": {"engine": "agents", **GROUPS, **_STEP},
    "network": {"engine": "agents", "space": {"kind": "network", "generate": _GRAPH}, **_STEP},
    "plane": {"engine": "agents", "space": _PLANE, **_STEP},
    "lots": {"engine": "agents", "space": _LOTS, **_STEP},
    "town": {"engine": "agents", "space": {"kind": "town", "areas": {"all": [0, 0, 10_000]}}},
    "automaton": {"engine": "automaton", "space": _CELLS, **_STEP},
}
_PLACES = {
    "places": {"file": "places.csv"},
    "initial": {"S": {"A": 90, "B": 100, "C": 80}, "I": {"A": 30, "*": 0}, "Sv": "population"},
}


class Setting(NamedTuple):
    """An engine or a space; in one place, or in a row of three that `coupling` joins."""

    engine: str
    coupling: str | None = None

    def __str__(self):
        return "-".join(filter(None, self))

    @property
    def has_space(self):
        return "space" in ENGINES[self.engine]

    @property
    def has_groups(self):
        return ENGINES[self.engine].get("space", {}).get("kind") == "groups"

    @property
    def is_one_place(self):
        return self.has_space and not self.has_groups

    @property
    def is_hybrid(self):
        return ENGINES[self.engine]["engine"] == "hybrid"

    @property
    def has_individuals(self):
        """In one place, the hybrid has only a threshold."""
        return self.has_agents or (self.is_hybrid and self.coupling is not None)

    @property
    def migrates(self):
        """As asked for: people in groups take it as commuting."""
        return self.coupling in ("continuous", "weekly")

    @property
    def is_random(self):
        return self.engine not in ("ode", "automaton") or self.coupling == "weekly"

    @property
    def has_agents(self):
        return ENGINES[self.engine]["engine"] == "agents"

    @property
    def traffic(self):
        """The parameter that scales all travel, and its value."""
        return ("commuting", 1) if self.coupling == "commuters" else ("passengers", 20)

    def scenario(self, changes=()):
        keys = dict(ENGINES[self.engine])
        if self.coupling:
            travel = {"file": "links.csv", "passengers": 20, "kind": self.coupling}
            if self.coupling == "commuters":
                travel = {"commuters": "commuters.csv"}
            keys |= _PLACES | {"travel": travel}
            if self.is_hybrid:
                keys |= {"places.agents": ["B"], "places.threshold": 5}
        return surto.load(SCENARIO, copy.deepcopy(keys | dict(changes)))

    def build(self, changes=()):
        scenario = self.scenario(changes)
        return scenario.setup, scenario.build_engine()


SETTINGS = [Setting(e, c) for c, e in itertools.product((None, *COUPLINGS), ENGINES)]
