"""`surto new`: commented scenarios that run as they are written."""

import os
import re
from pathlib import Path

from epimodels.io.storage import replacing, write_failure
from epimodels.support.errors import InputError, check_known

_DATA = Path(__file__).parent / "data"
# Each starter's data files: what it calls them, and the bundled file that is copied.
STARTERS: dict[str, dict[str, str]] = {
    "run": {},
    "model": {},
    "fit": {"cases": "school_influenza.csv"},
    "vaccination": {},
    "places": {"towns": "starters/towns.csv", "links": "starters/links.csv"},
    "network": {},
}


def new(name: str | os.PathLike[str], kind: str | None = None) -> Path:
    """Write `NAME.toml`, with any data that it needs beside it, and return its path.

    Args:
        name: The file to write, with or without `.toml`.
        kind: `run`, `model`, `fit`, `vaccination`, `places` or `network`. By default, the name
            if it is one of these, and otherwise `run`.
    """
    given = Path(name)
    if not (stem := given.name.removesuffix(".toml")).strip("."):
        raise InputError(f"'{name}' is no name for a file. Give one, as in `surto new measles`.")
    kind = kind or (stem if stem in STARTERS else "run")
    check_known("kind", kind, STARTERS)
    prefix, scenario = re.sub(r"\W", "_", stem), given.with_name(f"{stem}.toml")
    texts = {
        given.with_name(f"{prefix}_{role}.csv"): (_DATA / source).read_text("utf-8")
        for role, source in STARTERS[kind].items()
    }
    starter = (_DATA / "starters" / f"{kind}.toml").read_text("utf-8")
    texts[scenario] = starter.replace('"NAME_', f'"{prefix}_')
    for path in filter(os.path.lexists, reversed(texts)):
        raise InputError(f"{path} exists already. Move it, or choose another name.")
    try:
        scenario.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(scenario, error) from None
    for path, text in texts.items():
        with replacing(path) as draft:
            draft.write_text(text, "utf-8")
    return scenario
