"""What lets the manual's pages stay plain Markdown: Sphinx gets the rest from here."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from tools.manual import python_reference, scenario_reference

PORTUGUESE = {"inicio-rapido"}


def _contents(index: str) -> str:
    """The sidebar follows the front page: each section lists the pages that it links to first."""
    trees, seen = [], set[str]()
    for section in re.split(r"^## ", index, flags=re.MULTILINE)[1:]:
        pages = [
            p for p in dict.fromkeys(re.findall(r"\]\(([\w/-]+)\.md", section)) if p not in seen
        ]
        seen.update(pages)
        options = [":hidden:", f":caption: {section.splitlines()[0]}"]
        trees.append("\n".join(["```{toctree}", *options, *pages, "```"]))
    return "\n\n".join(trees)


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += "\n" + _contents(source[0])
    elif page == "reference/scenario-keys":
        source[0] += "\n" + scenario_reference.tables()
    source[0] = python_reference.expanded(source[0])


def _set_language(app: Sphinx, page: str, template: str, context: dict[str, Any], *_: Any) -> None:
    context["language"] = "pt-BR" if page in PORTUGUESE else "en"


def _inline_math(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers set MathML unaided, where MathJax would be fetched."""
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _display_math(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("source-read", _complete)
    app.connect("html-page-context", _set_language)
    app.add_html_math_renderer("mathml", (_inline_math, None), (_display_math, None))
    return {}
