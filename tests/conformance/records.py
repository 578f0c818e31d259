"""What must hold of a record of infections, whatever the setup and the space."""

import numpy as np
import pandas as pd

import agents
import epimodels
import metapop
from tests.conformance.comparison import AXES, arrays, tallied
from tests.conformance.description import EVERYONE, WHOLE_PLACE
from tests.conformance.engines import suits_the_hybrid
from tests.conformance.program import build, build_space
from tests.conformance.reference.individuals import adjacency
from tests.conformance.reference.strains import written_out

REPLICATES = 8
STEP = 1 / 2  # so long that much happens at once


def engines_for(setup):
    """Each engine that the manual lets record this setup, by name."""
    space = build_space(setup)
    engines = {"agents": agents.Agents(space, dt=STEP)}
    if not (setup.groups or setup.places or setup.has_matrix):
        engines["lots"] = agents.Agents(agents.Lots(2, 2, 2), dt=STEP)
        engines["plane"] = agents.Agents(agents.Plane(width=8, height=8, radius=1), dt=STEP)
    commutes = setup.groups or setup.travel in ("commuting", "commuters")
    if commutes and suits_the_hybrid(setup) and not setup.uses("ring"):
        hybrid = metapop.Hybrid(setup.places[:1], dt=STEP, space=space)
        engines["hybrid"] = hybrid
    return engines


def record(setup, curve, random):
    name, engine = random.choice(list(engines_for(setup).items()))
    given = (build(setup, random=True), engine)
    options = {"replicates": REPLICATES, "seed": random.randrange(2**31)}
    kept = agents.record_infections(*given, **options)
    found = record_faults(setup, kept.table, arrays(kept.result, setup), name == "hybrid")
    if not kept.result.equals(epimodels.run(*given, **options)):
        found.append("recording changes the result")
    return [f"{fault} ({name}, {options})" for fault in found]


def record_faults(setup, table, result, is_hybrid=False):
    """In a hybrid, only the first place has agents."""
    full = written_out(setup)
    places = slice(1 if is_hybrid else None)
    found = list(count_faults(full, table, result, places))
    for fault, rows in wrong_rows(setup, full, table, is_hybrid):
        if rows.any():
            found.append(f"{rows.sum()} rows {fault}, such as {table[rows].iloc[0].to_dict()}")
    return found


def count_faults(setup, table, result, places):
    infected = [name for name in setup.infected if name in setup.hosts]
    seeds = (
        sum(result[name] for name in infected)
        * (np.arange(setup.days + 1) == 0)[:, None, None, None]
    )
    due = {"seeds": (table[table.day == 0], seeds)}
    for flow in setup.flows:
        if flow.target in infected and flow.source not in infected:
            rows = table[(table.flow == flow.name) & (table.day > 0)]
            due[flow.name] = rows, result[flow.name]
    for name, (rows, right) in due.items():
        got, right = (x[:, :, places] for x in (tallied(rows, setup, right.shape[1]), right))
        if (got != right).any():
            at = tuple(np.argwhere(got != right)[0].tolist())
            yield f"{name} has {got[at]:g} rows, not {right[at]:g}, at {AXES} = {at}"
    counted = sum(len(rows) for rows, _ in due.values())
    if counted != len(table):
        yield f"{len(table) - counted} rows are of no flow of infection"


def infectors_rows(table):
    """The row of each infector's latest infection before each row, or -1."""
    latest, rows = {}, []
    for row, each in enumerate(table.itertuples()):
        rows.append(
            -1 if pd.isna(each.infector) else latest.get((each.replicate, each.infector), -1)
        )
        latest[each.replicate, each.infected] = row
    return np.array(rows, int)


def wrong_rows(setup, full, table, is_hybrid):
    has_infector, source = table.infector.notna().to_numpy(), infectors_rows(table)
    is_known, time = source >= 0, table.time.to_numpy()
    by_people = table.flow.isin([flow.name for flow in full.contagions]) & (table.day > 0)
    yield "have a day that is not their time rounded up", table.day != np.ceil(time)
    yield "are out of order", table.groupby("replicate").time.diff() < 0
    yield "have an infector, though no person infected them", has_infector & ~by_people
    yield "have no infector", by_people & ~has_infector & (not is_hybrid)
    yield (
        "have an infector who was not infected before",
        has_infector & ~(is_known & (time[source] < time)),
    )
    yield (
        "infect themselves",
        has_infector & (table.infector.astype(str) == table.infected.astype(str)),
    )
    if setup.strains:
        strain = {
            flow.name: flow.target.split("_")[1]
            for flow in full.flows
            if flow.target in full.infected
        }
        own = table.flow.map(strain).to_numpy()
        is_told = is_known & (table.day.to_numpy()[source] > 0)
        yield "have an infector with another strain", is_told & (own != own[source])
    if setup.groups and not setup.groups.is_network:
        yield "are in no layer", by_people & ~table.layer.isin(list(setup.groups.layers))
        for name, layer in setup.groups.layers.items():
            here = is_known & (table.layer == name).to_numpy()
            apart = np.zeros(len(table), bool)
            if layer == WHOLE_PLACE and setup.places:
                apart = here & (table.place.to_numpy() != table.place.to_numpy()[source])
            elif layer not in (EVERYONE, WHOLE_PLACE):
                pairs = table[["infected", "infector"]][here].to_numpy(int)
                apart[here] = adjacency(layer, len(setup.groups.rows))[tuple(pairs.T)] == 0
            yield f"join two who do not meet in {name}", apart
