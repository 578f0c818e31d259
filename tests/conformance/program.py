"""A description as a program that a user could have written, and the setup that it makes."""

from dataclasses import replace

from tests.conformance.description import EVERYONE, WHOLE_PLACE, Calendar, Edges, Series
from tests.conformance.reference.strains import written_out

IMPORTS = """import networkx as nx, pandas as pd
import agents, epimodels, metapop
from epimodels import *
"""


def call(name, /, *arguments, **keywords):
    given = [f"{key}={value}" for key, value in keywords.items() if value is not None]
    return f"{name}({', '.join([*arguments, *given])})"


def block(opening, lines, closing):
    return "\n".join([opening, *(f"    {line}," for line in lines), closing])


def flow_text(flow):
    ends = [repr(end) for end in (flow.source, flow.target) if end]
    kind = "Flow" if flow.plain else "Infection" if flow.by else "Death" if flow.source else "Birth"
    over = None if flow.over == "N" else repr(flow.over)
    given = {key: repr(v) for key in ("to_stratum", "noise", "name") if (v := getattr(flow, key))}
    return call(kind, *ends, repr(flow.rate), by=flow.by, over=over, **given)


def duration_text(duration):
    kind, _, spread = duration[0].partition("By")
    if spread:
        return call(kind, mean=duration[1], **{spread.lower(): duration[2]})
    return call(kind, *map(repr, duration[1:]))


def value_text(setup, value):
    if isinstance(value, Calendar):
        return call("Calendar", repr(list(value)))
    if not isinstance(value, Series):
        return repr(value)
    index = f"pd.Index({list(value)}, name='day')"
    if setup.dated:
        index = f"pd.to_datetime({[str(setup.date(day)) for day in value]})"
    rows = list(value.values())
    return call(
        "pd.DataFrame" if isinstance(rows[0], dict) else "pd.Series", f"{rows}", index=index
    )


def initial_value(cells):
    nested = {}
    for (place, stratum), count in cells.items():
        if stratum is None:
            nested[place] = count
        else:
            nested.setdefault(place, {})[stratum] = count
    return nested.get(None, nested) or 0


def intervention_text(setup, intervention):
    keywords = {}
    for key, value in intervention.given.items():
        if key in ("start", "end") and setup.dated and value == int(value):
            keywords[key] = repr(str(setup.date(value)))
        else:
            keywords[key] = duration_text(value) if isinstance(value, tuple) else repr(value)
    return call(intervention.kind, **keywords)


def model_text(setup):
    lines = [flow_text(flow) for flow in setup.flows]
    if setup.dead:
        lines.append(f"dead={list(setup.dead)}")
    if setup.reservoirs:
        lines.append(f"reservoirs={list(setup.reservoirs)}")
    if setup.others:
        hosts = (replace(setup, initial={}) if setup.strains else setup).hosts
        lines.append(f"populations={ {'H': hosts} | setup.others }, hosts='H'")
    stays = {name: duration_text(duration) for name, duration in setup.durations.items()}
    return block("model = Model(", lines, ")" + (call(".with_durations", **stays) if stays else ""))


def strains_text(strains):
    names = len(strains.names) if strains.names[0] == "1" else list(strains.names)
    given = {
        key: duration_text(value) if isinstance(value, tuple) else repr(value)
        for key, value in vars(strains).items()
        if key != "names" and value != getattr(type(strains), key)
    }
    return call("model = with_strains", "model", repr(names), **given)


def region_text(setup, random):
    sizes = [
        sum(
            n
            for name in written_out(setup).living
            for (at, _), n in setup.initial.get(name, {}).items()
            if at == place
        )
        for place in setup.places
    ]
    places = {"name": list(setup.places), "population": sizes}
    links = [(*ends, departures) for ends, departures in setup.links.items()]
    options = {name: setup.parameters.get(name) for name in ("passengers", "stay")}
    if setup.travel == "weekly" and not random:
        options["random"] = False
    read, columns, kind = "read_links", ["a", "b", "departures"], repr(setup.travel)
    if setup.commuters:
        links = [(*ends, *row) for ends, row in setup.commuters.items()]
        read, columns, kind = "read_commuters", ["home", "work", "commuters", "stay"], None
    return f"""places = metapop.read_places(pd.DataFrame({places}))
links = metapop.{read}(pd.DataFrame({links}, columns={columns}), places)
region = {call("metapop.Region", "places", "links", kind=kind, **options)}"""


def axis_text(axis):
    def matrix(entries):
        return [[entries[i, j] for j in axis.sizes] for i in axis.sizes]

    return call(
        "Strata",
        repr(list(axis.sizes)),
        sizes=list(axis.sizes.values()),
        contacts=matrix(axis.contacts) if axis.contacts else None,
        layers={name: matrix(entries) for name, entries in axis.layers.items()} or None,
        ageing=list(axis.ageing) or None,
        ageing_on=None if axis.ageing_on is None else repr(axis.ageing_on),
        moves=axis.moves or None,
    )


def strata_text(setup):
    axes = {name: axis_text(axis) for name, axis in setup.axes.items()}
    return call("Strata.cross", **axes) if len(axes) > 1 else next(iter(axes.values()))


def drift_text(setup):
    drifts = (
        f"{name!r}: {call('Drift', repr(drift.sd), repr(drift.memory), tails=drift.tails)}"
        for name, drift in setup.drift.items()
    )
    return f"{{{', '.join(drifts)}}}"


def traits_text(trait):
    return f"{{{trait.name!r}: Tabulated({trait.shares})}}" if trait and not trait.column else None


def people_columns(setup):
    places, strata = zip(*setup.groups.rows, strict=True)
    columns = {"place": places} if setup.places else {}
    columns |= {"stratum": strata} if setup.strata else {}
    for name in setup.groups.lasting:
        if not isinstance(layer := setup.groups.layers[name], Edges):
            whole = [f"all of {place}" for place in places]
            columns[f"{name}_group"] = whole if layer == WHOLE_PLACE else layer
    if setup.trait and setup.trait.column:
        columns[setup.trait.name] = setup.trait.column
    return columns


def space_text(setup):
    groups = setup.groups
    if not groups:
        return "space = agents.Mixed()"

    def layer_text(name, layer):
        if isinstance(layer, Edges):
            return f"nx.compose(nx.empty_graph({len(groups.rows)}), nx.Graph({list(layer)}))"
        return repr(layer if layer == EVERYONE else f"{name}_group")

    layers = {name: layer_text(name, layer) for name, layer in groups.layers.items()}
    if groups.is_network:
        return call(
            "space = agents.Network", *layers.values(), per_contact=bool(groups.per_contact)
        )
    columns = [f"{name!r}: {list(values)}" for name, values in people_columns(setup).items()]
    ids = f"'id': range({len(groups.rows)})"
    space = call(
        "space = agents.Groups",
        "layers, people",
        per_contact=list(groups.per_contact) or None,
        strata="'stratum'" if setup.strata else None,
    )
    return "\n".join(
        [
            block("people = pd.DataFrame({", [ids, *columns], "})"),
            block("layers = {", [f"{name!r}: {text}" for name, text in layers.items()], "}"),
            space,
        ]
    )


def program(setup, random=False):
    """`random` says whether weekly travellers are drawn, or move as their mean."""
    values = [
        f"{name!r}: {value_text(setup, value)}"
        for name, value in setup.parameters.items()
        if name not in ("passengers", "stay")
        and not (setup.groups and setup.groups.is_network and name in setup.groups.layers)
    ]
    initial = {name: initial_value(cells) for name, cells in setup.initial.items()}
    plan = [intervention_text(setup, each) for each in setup.interventions]
    last = call(
        "setup = Setup",
        "model, parameters, initial",
        days=setup.days,
        start=setup.start and repr(str(setup.start)),
        region="region" if setup.places else None,
        strata="strata" if setup.strata else None,
        vector_strata=setup.vector_axis and axis_text(setup.vector_axis),
        drift=drift_text(setup) if setup.drift else None,
        traits=traits_text(setup.trait),
        interventions="plan" if plan else None,
    )
    parts = [
        IMPORTS,
        model_text(setup),
        setup.strains and strains_text(setup.strains),
        f"parameters = {{{', '.join(values)}}}",
        f"initial = {initial}",
        setup.places and region_text(setup, random),
        setup.strata and f"strata = {strata_text(setup)}",
        plan and block("plan = [", plan, "]"),
        last,
        setup.tells_people_apart and space_text(setup),
    ]
    return "\n".join(part for part in parts if part)


def build(setup, random=False):
    """Runs the very text that a failure prints."""
    names = {}
    exec(program(setup, random), names)
    return names["setup"]


def build_space(setup):
    names = {}
    exec(IMPORTS + space_text(setup), names)
    return names["space"]
