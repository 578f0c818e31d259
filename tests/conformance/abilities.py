"""The rarer abilities that a setup may have, by which the survey and the sample choose setups."""

from tests.conformance.description import Calendar, Edges


def has_duration(setup, kind):
    return any(duration[0].startswith(kind) for duration in setup.durations.values())


def changes_a_layer(setup, *keywords):
    return any(
        each.get("parameter") in setup.layers
        and {"places", "strata"} & set(each.given) == set(keywords)
        for each in setup.interventions
    )


ABILITIES = {
    "ageing": lambda s: s.ages and s.ages.ageing_on is None,
    "cohorts": lambda s: s.ages and s.ages.ageing_on is not None,
    "moves": lambda s: any(axis.moves for axis in s.axes.values()),
    "flow_to_stratum": lambda s: any(f.to_stratum and f.source for f in s.flows),
    "birth_to_stratum": lambda s: any(f.to_stratum and not f.source for f in s.flows),
    "crossed": lambda s: len(s.axes) > 1,
    "vector_strata": lambda s: s.vector_axis,
    "layers": lambda s: s.layers,
    "layer_changed": changes_a_layer,
    "layer_by_stratum": lambda s: changes_a_layer(s, "strata"),
    "layer_by_place": lambda s: changes_a_layer(s, "places"),
    "total": lambda s: s.mentions("total") and (s.strata or s.vector_strata),
    "day_of_year": lambda s: s.mentions("day_of_year"),
    "remainder": lambda s: any("%" in text for text in s.expressions),
    "floor": lambda s: s.mentions("floor"),
    "weekday": lambda s: s.mentions("weekday"),
    "calendar": lambda s: any(isinstance(value, Calendar) for value in s.parameters.values()),
    "gamma": lambda s: has_duration(s, "Gamma"),
    "lognormal": lambda s: has_duration(s, "Lognormal"),
    "reservoirs": lambda s: s.reservoirs,
    "strains": lambda s: s.strains,
    "cross_protection": lambda s: s.strains and s.strains.cross_protection,
    "white_noise": lambda s: s.has_white_noise,
    "drift": lambda s: s.drift,
    "commuters": lambda s: s.commuters,
}
# Only the checks that follow individuals add these.
OF_INDIVIDUALS = {
    "drawn_trait": lambda s: s.trait and not s.trait.column,
    "column_trait": lambda s: s.trait and s.trait.column,
    "groups": lambda s: s.groups and not s.groups.is_network,
    "network": lambda s: s.groups and any(isinstance(x, Edges) for x in s.groups.layers.values()),
    "per_contact": lambda s: s.groups and s.groups.per_contact,
    "detection": lambda s: s.of_kind("Detection"),
    "tracing": lambda s: s.of_kind("Tracing"),
    "capacity": lambda s: s.uses("capacity"),
    "ring": lambda s: s.uses("ring"),
}
ABILITIES |= OF_INDIVIDUALS


def abilities(setup):
    return [name for name, has in ABILITIES.items() if has(setup)]
