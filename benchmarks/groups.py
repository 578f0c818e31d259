"""People in homes, classes, workplaces and a community, in daily steps.

Starsim gets the same people, with an edge for each pair in a group, and neither is timed while it
builds them. Bahia's time is that of a first run, which makes its people and compiles.
"""

import dataclasses
import functools
import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd
import places
from measure import (
    Row,
    Side,
    in_turns,
    measure,
    own,
    peer,
    require_agreement,
    show,
)

import agents
import epimodels
from agents import Agents, Groups

COLUMNS = {"home": "household", "school": "class", "work": "workplace"}
CONTACTS = {"home": 3, "school": 6, "work": 3, "community": 2}
PEOPLE, ILL, BETA, GAMMA, DAYS = 1_000_000, 1000, 0.05, 0.25, 100
GROUPS = Groups(COLUMNS | {"community": "*"})


@functools.cache
def outbreak() -> epimodels.Setup:
    rates, initial = {"beta": BETA, "gamma": GAMMA}, {"S": PEOPLE - ILL, "I": ILL}
    return epimodels.Setup(epimodels.catalogue.sir, rates | CONTACTS, initial, days=DAYS)


def with_surto(records: bool) -> float:
    engine = Agents(GROUPS, dt=1, single_jump=True)
    with epimodels.quiet():
        if records:
            return len(agents.record_infections(outbreak(), engine).table) / PEOPLE
        return 1 - int(epimodels.run(outbreak(), engine)["S"][0, -1]) / PEOPLE


def pairs(groups: pd.Series, contacts: float) -> np.ndarray:
    """Both ends of each pair in a group, and its share of a member's contacts."""
    members = groups.dropna().rename("group").reset_index()
    members["weight"] = contacts / (members.groupby("group")["group"].transform("size") - 1)
    both = members.merge(members[["group", "index"]], on="group").query("index_x < index_y")
    return both[["index_x", "index_y", "weight"]].to_numpy(float).T


def starsim(folder: str) -> Side:
    people = GROUPS.table(outbreak())
    layers = {name: pairs(people[column], CONTACTS[name]) for name, column in COLUMNS.items()}
    work = {"people": PEOPLE, "ill": ILL, "beta": BETA, "gamma": GAMMA, "days": DAYS}
    np.savez(edges := f"{folder}/edges.npz", **layers)
    return peer("groups_starsim", edges=edges, community=CONTACTS["community"], **work)


def bahia() -> tuple[int, float]:
    seeds = {"Salvador": 100, "*": 0}
    setup = epimodels.Setup(
        epimodels.catalogue.seir,
        {"beta": 0.07, "sigma": 0.5, "gamma": GAMMA, "seeds": seeds} | CONTACTS,
        {"S": "population - seeds", "I": "seeds"},
        days=365,
        region=dataclasses.replace(places.bahia(), kind="commuting"),
    )
    with epimodels.quiet():
        left = epimodels.run(setup, Agents(GROUPS, dt=1))["S"].sum("place")[0]
    return int(left[0]) + 100, 1 - float(left[-1] / left[0])


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        sides = own(with_surto, True), own(with_surto, False), starsim(folder)
        recorded, plain, theirs = in_turns(*sides)
    require_agreement("The record", abs(recorded.answer - plain.answer), 1e-12)
    require_agreement("Starsim", gap := abs(np.mean(theirs.answers) - plain.answer), 0.02)
    label, step = (
        f"SIR in four layers, {PEOPLE:,} people, {plain.answer:.0%} infected",
        "1, classic",
    )
    yield Row(
        label, plain, "Starsim", theirs, 10, step=step, error=f"{gap:.1%} of all from the peer"
    )
    yield Row("The same, with a record of infections", recorded, "without", plain, 1 / 2, step=step)
    whole = measure(bahia, turns=0)
    people, infected = whole.answer
    label = f"SEIR in four layers, Bahia's {people:,} in 417 towns, a year, {infected:.0%} infected"
    yield Row(label, whole, most_seconds=300, most_gb=3, step="1")


if __name__ == "__main__":
    show(rows())
