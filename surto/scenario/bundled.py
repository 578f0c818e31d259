"""The scenarios that come with surto."""

from pathlib import Path

from epimodels.support.errors import check_known
from surto.scenario.loading import Changes, load
from surto.scenario.root import Scenario

_DATA = Path(__file__).parent.parent / "data"
_NAMES = ("bahia", "school")


def example(name: str, changes: Changes = ()) -> Scenario:
    """Load a scenario that comes with surto.

    Args:
        name: `"school"`, an SIR model with the influenza data of 1978; or `"bahia"`, dengue over
            417 towns in which nobody is immune.
        changes: Keys to replace, as in `load`.
    """
    check_known("example", name, _NAMES)
    return load(_DATA / f"{name}.toml", changes)
