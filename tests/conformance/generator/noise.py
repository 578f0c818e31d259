"""A draft's white noise and drift. Their sizes are parameters, so that a check can silence them."""

from dataclasses import replace

from tests.conformance.description import Drift

DRIFTING = ("gamma", "base", "bite", "newborn", "calming", "commuting")


def draw_white_noise(draft):
    able = [
        index
        for index, flow in enumerate(draft.flows)
        if flow.source and not (flow.ends_a_stay and flow.source in draft.durations)
    ]
    infections = [index for index in able if draft.flows[index].by]
    draft.parameters["jitter"] = draft.pick(0.3, 0.7, 1.2)
    for index in {draft.pick(*infections), draft.pick(*able)}:
        draft.flows[index] = replace(draft.flows[index], noise="jitter")


def draw_drift(draft):
    others = [name for name in DRIFTING if name in draft.parameters]
    draft.parameters["wander"] = draft.pick(0.3, 0.5)
    return {
        draft.pick("beta", "beta", *others, *draft.layers): Drift(
            "wander", draft.pick(2, 5, 15), draft.pick(None, None, 8)
        )
        for _ in range(draft.pick(1, 1, 2))
    }
