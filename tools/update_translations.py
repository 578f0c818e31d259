"""Brings each gettext catalogue up to date with the messages in the source.

New messages get an empty translation, which `make test` then asks for.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from babel.messages import Catalog, pofile

from epimodels import catalogue
from epimodels.tables.time.periods import LENGTHS
from epimodels.translation import LOCALES

ROOT = Path(__file__).parent.parent
PACKAGES = "surto", "calibration", "metapop", "agents", "epimodels"
CATALOGUES = {
    locale: ROOT / "epimodels" / "translation" / f"{locale}.po"
    for locale in LOCALES.values()
    if locale != "en"
}

Key = tuple[str | None, str]  # a context, and a message


def _in_call(call: ast.Call) -> Iterator[Key]:
    texts = [each.value if isinstance(each, ast.Constant) else None for each in call.args]
    match ast.unparse(call.func).removeprefix("wording."), texts:
        case "tr" | "marked" | "Phrase.of", [str(message)]:
            yield None, message
        case "tr_as", [str(context), str(message)]:
            yield context, message
        case "so_many" | "counted" | "plural", [_, str(noun), *several]:
            yield None, noun
            yield None, str(several[0]) if several else f"{noun}s"


def _in_tree(node: ast.AST) -> Iterator[Key]:
    if isinstance(node, ast.Call):
        yield from _in_call(node)
    for child in ast.iter_child_nodes(node):
        yield from _in_tree(child)


def _named_at_run_time() -> Iterator[str]:
    yield from ("date", "counts")
    for unit in *LENGTHS, "period":
        yield from (unit, f"{unit}s")
    for model in map(catalogue.get, catalogue.MODELS):
        for about in (model.strains.original if model.strains else model).parameters.values():
            yield from (about.meaning, about.unit)


def messages() -> list[Key]:
    """In the order of the source, so that a translator sees neighbours together."""
    paths = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]
    found = [key for path in paths for key in _in_tree(ast.parse(path.read_text("utf-8")))]
    found += [(None, message) for message in _named_at_run_time()]
    return [key for key in dict.fromkeys(found) if re.search("[A-Za-z]{2}", without_fields(key[1]))]


def without_fields(message: str) -> str:
    return re.sub(r"\{\w+(![rs])?(:[^}]*)?\}", "", message)


def read(locale: str) -> dict[Key, str]:
    with CATALOGUES[locale].open("rb") as file:
        return {(m.context, str(m.id)): str(m.string) for m in pofile.read_po(file) if m.id}


def write(locale: str, known: dict[Key, str]) -> None:
    fresh = Catalog(locale)
    for context, message in messages():
        fresh.add(message, known.get((context, message), ""), context=context).flags.clear()
    header = (
        f'msgid ""\nmsgstr ""\n"Language: {locale}\\n"\n'
        '"Content-Type: text/plain; charset=utf-8\\n"\n\n'
    )
    with CATALOGUES[locale].open("wb") as file:
        file.write(header.encode())
        pofile.write_po(file, fresh, width=100, omit_header=True)


if __name__ == "__main__":
    for each in CATALOGUES:
        write(each, read(each) if CATALOGUES[each].exists() else {})
