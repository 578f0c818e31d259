"""Spreads a finished setup of one strain over several."""

from dataclasses import replace

from tests.conformance.description import Strains

OF_ONE_STRAIN = ("beta", "gamma", "sigma", "bite", "shed")


def can_have_strains(setup):
    return not any(flow.name == "reinfection" for flow in setup.flows)


def draw_strains(draft, setup):
    simple = not (draft.small or setup.durations or "E" in setup.infected)
    names = draft.pick(("1", "2"), ("wt", "delta"), *[("1", "2", "3")] * simple)
    strains, values = Strains(names), {}
    recover = "R" in draft.hosts
    if recover:
        values["enhancing"] = draft.pick(0.5, 1.4)
        factors = (1, 0.6, "enhancing", {names[0]: 0.3, names[1]: "enhancing"}, {names[1]: 1.5})
        strains = Strains(
            names,
            cross_protection(draft, setup, values),
            draft.pick(*factors),
            draft.pick(*factors),
            draft.pick(None, 2),
        )
        if draft.maybe(0.1):
            strains = Strains(names, most_infections=1)
            values.pop("shielded", None)
        if "enhancing" not in repr(strains):
            del values["enhancing"]
    for name in OF_ONE_STRAIN:
        if name in setup.parameters and draft.maybe(0.4):
            number = round(0.9 * (setup.parameters | draft.typical)[name], 4)
            values[f"{name}_{draft.pick(*names)}"] = draft.pick(f"1.2 * {name}", number)
    slower = " / (1 + 0.5 * past_infections)" * (recover and draft.maybe(0.3))
    return replace(
        setup,
        strains=strains,
        flows=tuple(replace(f, rate=f.rate + slower * (f.name == "recovery")) for f in setup.flows),
        parameters=setup.parameters | values,
        initial=initial(draft, setup, strains),
        interventions=tuple(intervention(draft, each, strains) for each in setup.interventions),
    )


def cross_protection(draft, setup, values):
    """All plain exits of a compartment share its duration, which rules some out."""
    if "R" in setup.durations or draft.maybe(0.4):
        return None
    days = draft.pick(30, 90) if draft.long else draft.pick(3, 8)
    timed = [("Erlang", 2, days), ("Gamma", days, 0.6 * days)]
    has_exit = any(flow.source == "R" and flow.ends_a_stay for flow in setup.flows)
    chosen = draft.pick(days, "shielded", *timed * (not has_exit))
    values |= {"shielded": days} if chosen == "shielded" else {}
    return chosen


def recovered(draft, strains):
    """A copy of `R` that exists."""
    return draft.pick("R_all", *[f"R_{strains.names[0]}"] * (strains.most_infections != 1))


def initial(draft, setup, strains):
    """Every strain is seeded, each in one cell."""
    counts = {}
    for name, cells in setup.initial.items():
        if name == "R":
            counts[recovered(draft, strains)] = cells
        elif name not in setup.infected:
            counts[name] = cells
        else:
            for strain in strains.names:
                seeds = list(cells.values())[:: draft.pick(1, -1)]
                counts[f"{name}_{strain}"] = dict(zip(cells, seeds, strict=True))
    return counts


def intervention(draft, each, strains):
    strain = draft.pick(*strains.names)
    if each.get("parameter") in OF_ONE_STRAIN and draft.maybe(0.4):
        return each.but(parameter=f"{each.get('parameter')}_{strain}")
    if not each.moves_people:
        return each
    copies = {"I": f"I_{strain}", "R": recovered(draft, strains)}
    sources = [copies.get(name, name) for name in each.sources]
    source = sources if len(sources) > 1 else sources[0]
    return each.but(source=source, target=copies.get(each.target, each.get("target")))
