"""Writes the manual's page from the table: `python -m tests.pairings.page`."""

from pathlib import Path

from tests.pairings.settings import COUPLINGS, ENGINES, Setting
from tests.pairings.table import ABILITIES, NO_INDIVIDUALS, NO_MIGRANTS, NOT_RANDOM, ONE_PLACE

PATH = Path(__file__).parents[2] / "docs" / "reference" / "pairings.md"

TEMPLATE = """\
# What works with what

Find what you want to do in a row, and your engine or space in a column. A ✓ works. Any other cell
raises an `InputError`, or if it says "left out" or "the mean" warns, for the [reason](#refusals)
that it names. `mixed`, [`groups`](../explanation/groups.md), `network`, `plane`, `lots`
and `town` are the [spaces](../explanation/spaces.md) of the `agents` engine.

## In one place

{one_place}

## With places

Each cell holds for all three [couplings](../explanation/places.md#couplings): `continuous`,
`weekly` and `commuting`, and for directed [commuters](../explanation/places.md#commuters);
with a †, for the last two alone.
In `groups`, `continuous` and `weekly` travel are taken as commuting, with a warning. "Other spaces"
stands for `network`, `plane`, `lots`, `town` and the automaton.

{with_places}

## Refusals

{refusals}

## What a ✓ leaves unsaid

- In a space, R0 is that of people who mix evenly, as `r0_note` says. With `per_contact` there is
  none.
- In a hybrid, traits, the record and `Detection` belong to its places of agents. The other places
  take each trait's mean.
- `weekly` travel makes the ODE random. Its runs, variants, sweeps, searches and comparisons then
  have replicates. Its fits and projections, the ranking and the effective ODE move the mean.
- Agents are laid out once. If an unknown
  changes their number, a fit of agents is refused, and a projection onto them warns and leaves
  those draws out.

## How it is checked

The tests try every cell on one small outbreak of 300 people and their mosquitoes. A cell works if
its answer matches one found another way: a sweep's point equals the plain run, a fit's interval
covers the truth, a link's benefit equals a finite difference.

| Command | Does |
|---|---|
| `.venv/bin/pytest tests/pairings -m ""` | Runs every cell |
| `.venv/bin/python -m tests.pairings.page` | Writes this page from `tests/pairings/table.py` |
"""


def _markdown(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _cell(ability, settings):
    refusals = {ability.refusal(setting) for setting in settings}
    if ONE_PLACE in refusals:  # the automaton lacks both, and names its other lack first
        refusals -= {NO_INDIVIDUALS, NOT_RANDOM}
    (refusal,) = refusals - {NO_MIGRANTS}  # but for that, a column must be of one mind
    return refusal.mark if refusal else "✓" + NO_MIGRANTS.mark * (NO_MIGRANTS in refusals)


def _table(columns):
    rows = [[row.label, *(_cell(row, own) for own in columns.values())] for row in ABILITIES]
    return _markdown(["", *columns], rows)


def text():
    joined = {}
    for engine in ENGINES:
        column = "Other spaces" if Setting(engine).is_one_place else f"`{engine}`"
        joined.setdefault(column, []).extend(Setting(engine, each) for each in COUPLINGS)
    reasons = {each.mark: each.reason for row in ABILITIES for each in row.refusals}
    return TEMPLATE.format(
        one_place=_table({f"`{engine}`": [Setting(engine)] for engine in ENGINES}),
        with_places=_table(joined),
        refusals=_markdown(["Cell", "Why, and what to do"], reasons.items()),
    )


if __name__ == "__main__":
    PATH.write_text(text(), "utf-8")
