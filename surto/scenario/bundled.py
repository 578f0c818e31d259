"""The scenarios that come with surto."""

from pathlib import Path

from epimodels.support.errors import check_known
from surto.scenario.loading import Changes, load
from surto.scenario.root import Scenario

_DATA = Path(__file__).parent.parent / "data"
_NAMES = ("bahia", "school")


def example(name: str, changes: Changes = ()) -> Scenario:
    """`"school"`, the influenza of 1978 with its data, or `"bahia"`, dengue over 417 towns."""
    check_known("example", name, _NAMES)
    return load(_DATA / f"{name}.toml", changes)
