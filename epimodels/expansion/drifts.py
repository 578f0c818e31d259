"""Gives each drifting parameter a factor, which the random engines set each morning."""

from collections.abc import Mapping

import numpy as np

from epimodels.expansion.draft import Draft
from epimodels.expansion.plan import Drifting
from epimodels.expansion.values import base_key
from epimodels.language.drift import Drift
from epimodels.language.model import Parameter
from epimodels.support.errors import InputError, check_known, within

_LEAST = {"sd": 0, "memory": 0, "tails": 2.001}


def add_drifts(draft: Draft, drifts: Mapping[str, Drift]) -> None:
    """After the interventions, so that a drift multiplies whatever a `Change` has made."""
    values = draft.values
    known = [name for name in (*values.numbers, *values.formulas) if not name.startswith("_")]
    for name in sorted(drifts):
        check_known("parameter in drift:", name, known)
        own: dict[str, str] = {}
        for key, least in _LEAST.items():
            if (value := getattr(drifts[name], key)) is not None:
                with within(f"the drift of {name}: {key}"):
                    own[key] = values.hidden(value)
                meaning = f"the {key} of the drift of {name}"
                draft.limits[own[key]] = Parameter(meaning=meaning, range=(least, np.inf))
                draft.shared[own[key]] = meaning
        factor = values.keep(np.ones((len(values.region.names) if values.region else 1, 1)))
        # The user's own value keeps a name of its own, under which a fit can set it.
        before = values.renamed(
            name, values.new_name() if base_key(name) in values else base_key(name)
        )
        values.add(name, f"{before} * {factor}")
        drifting = Drifting(name, factor, own["sd"], own["memory"], own.get("tails"))
        if draft.unused(drifting.output) != drifting.output:
            raise InputError(f"results need '{drifting.output}' for a drift. Rename the model's.")
        draft.changed.append(name)
        draft.plan = draft.plan._replace(drifts=(*draft.plan.drifts, drifting))
