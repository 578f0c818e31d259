"""The places or strata that `where` and `skip` choose away, which are not zero but unobserved."""

from typing import NamedTuple

import numpy as np

from epimodels.tables.cells import Cells
from epimodels.tables.meaning.labels import first_rows, groups_of


class PassedOver(NamedTuple):
    """A row for each label that is chosen away; and whether those that the file lacks are too."""

    cells: Cells
    with_all_others: bool


def passed_over(table: Cells, column: str) -> PassedOver | None:
    """A choice of sex or year leaves a town with no cases. One of towns or states leaves it out."""
    if (whole := table.origin) is None:
        return None
    labels, options = groups_of(whole, [column]), table.options

    def follows_label(other: str) -> bool:
        return whole.has(other) and groups_of(whole, [column, other]).max() == labels.max()

    kept = np.ones(len(whole), bool)
    where = {key: value for key, value in (options.where or {}).items() if follows_label(key)}
    for pair in where.items():
        kept &= whole.matches(*pair)
    for pairs in (pairs for pairs in options.skips if pairs and all(map(follows_label, pairs))):
        kept &= ~np.all([whole.matches(*pair) for pair in pairs.items()], axis=0)
    firsts = first_rows(labels)
    is_named = whole.header(column) in map(whole.header, where)
    return (
        PassedOver(whole.take(firsts[~kept[firsts]]), is_named)
        if is_named or not kept.all()
        else None
    )
