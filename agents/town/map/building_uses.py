"""What each building is for: as its attributes say, or else drawn at random."""

import numpy as np
import pandas as pd

from agents.town.map.town_map import TownMap
from epimodels.support.errors import InputError, listed, unknown
from epimodels.tables import fold
from epimodels.translation import marked

# In rising precedence: a house with a clinic in it is a clinic.
_WORDS = {
    "home": "home house residential apartments detached semidetached_house terrace dormitory "
    "bungalow casa residencia residencial moradia apartamento domicilio",
    "work": "work workplace office commercial industrial retail shop supermarket warehouse "
    "factory bank government trabalho comercio comercial loja industria escritorio",
    "leisure": "leisure park playground church place_of_worship restaurant cafe bar cinema "
    "theatre mall sports_centre stadium community_centre lazer parque praca igreja",
    "school": "school kindergarten college university escola colegio creche universidade",
    "clinic": "clinic hospital doctors health_centre clinica posto posto_de_saude ubs upa saude",
    "site": "site breeding_site breeding criadouro foco",
}
_COLUMNS = ("use", "uso", "building", "amenity", "type", "tipo", "kind", "function", "fclass")
# OpenStreetMap's keys for which any value will do.
_KEYS = {"shop": "work", "office": "work", "leisure": "leisure", "healthcare": "clinic"}
# Of all buildings, where the map names none.
_SHARES = {"clinic": 0.001, "school": 0.0025, "leisure": 0.01, "work": 0.08}
PLURALS = {
    "home": marked("homes"),
    "work": marked("workplaces"),
    "school": marked("schools"),
    "leisure": marked("leisure places"),
    "clinic": marked("clinics"),
}


def column(town: TownMap, name: str) -> pd.Series | None:
    """An attribute, whatever its case."""
    return next((town.columns[c] for c in town.columns if fold(c) == fold(name)), None)


def stated_uses(town: TownMap, use: str | None) -> np.ndarray:
    """Each building's use, or "" where no attribute gives one."""
    if use is not None and column(town, use) is None:
        raise unknown("attribute of the buildings:", use, town.columns)
    given = [column(town, name) for name in (_COLUMNS if use is None else [use])]
    labels = [values.astype(str).fillna("").map(_word) for values in given if values is not None]
    uses = np.full(len(town), "", object)
    for kind, words in _WORDS.items():
        for label in labels:
            uses[label.isin([_word(word) for word in words.split()])] = kind
        for key in [key for key in _KEYS if _KEYS[key] == kind and use is None]:
            if (values := column(town, key)) is not None:
                uses[values.notna() & ~values.isin(["", "no"])] = kind
    if use is not None and (uses == "").all():
        raise InputError(f"no value of '{use}' names a use. Write {listed(_WORDS)} in it.")
    return uses


def _word(text: str) -> str:
    return "".join(filter(str.isalpha, fold(text)))


def settle_uses(
    town: TownMap, stated: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The buildings of each use, and the uses that had to be drawn. Those left over are homes."""
    free = stated == ""
    uses = {kind: np.flatnonzero(stated == kind) for kind in PLURALS}
    drawn = [kind for kind in PLURALS if not len(uses[kind])]
    for kind in [kind for kind in _SHARES if kind in drawn]:
        # With few to spare, a building serves twice.
        spare = free.sum() > len(_SHARES)
        options = np.flatnonzero(free) if spare else np.arange(len(town))
        count = int(np.clip(round(_SHARES[kind] * len(town)), 1, max(1, len(options) // 2)))
        weights = town.floors[options] / town.floors[options].sum()
        uses[kind] = np.sort(rng.choice(options, count, replace=False, p=weights))
        free[uses[kind]] &= not spare
    homes = np.flatnonzero(free | (stated == "home"))
    uses["home"] = homes if len(homes) else np.arange(len(town))
    return uses, drawn
