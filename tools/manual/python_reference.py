"""Turns a page's lists of names into their docstrings.

A block fenced as `api MODULE` has a line for each name, followed by its public members.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_BLOCK = re.compile(r"```api (\S+)\n(.*?)```", re.DOTALL)
_ENTRY = re.compile(r"^    \**(\w+):\s(.*(?:\n {5,}.*)*)", re.MULTILINE)


class Entry(NamedTuple):
    module: str
    name: str
    members: list[str]

    def load(self) -> Any:
        return pkgutil.resolve_name(f"{self.module}:{self.name}")


def entries(page: str) -> Iterator[Entry]:
    for module, lines in _BLOCK.findall(page):
        for name, *members in (line.replace(":", " ").split() for line in lines.splitlines()):
            yield Entry(module, name, members)


def described(thing: Any) -> dict[str, str]:
    """What a docstring says of each argument or attribute."""
    found = _ENTRY.findall(inspect.getdoc(thing) or "")
    return {name: " ".join(text.split()) for name, text in found}


def is_only_received(thing: Any) -> bool:
    """Such a class tells of its attributes, and not of how it is made."""
    return inspect.isclass(thing) and "Args:" not in (inspect.getdoc(thing) or "")


def _directive(entry: Entry) -> str:
    thing, path = entry.load(), f"{entry.module}.{entry.name}"
    if not inspect.isclass(thing):
        return f".. autofunction:: {path}"
    lines = [f".. autoclass:: {path}{'()' * is_only_received(thing)}"]
    if entry.members:
        lines += [f"   :members: {', '.join(entry.members)}", "   :member-order: bysource"]
    return "\n".join(lines)


def expanded(page: str) -> str:
    def directives(block: re.Match[str]) -> str:
        return "```{eval-rst}\n" + "\n\n".join(map(_directive, entries(block[0]))) + "\n```"

    return _BLOCK.sub(directives, page)
