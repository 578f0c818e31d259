"""Runs the examples of a page, in order, in the current folder.

| Fenced as | Is |
|---|---|
| `python` | Run |
| `sh` | Run, where a line calls `surto` |
| `toml`, opening with `# NAME.toml` | Written to that file, and checked |
| `text`, after one that ran | What it prints |

A picture that follows an example is the figure that it draws. As a script, this rewrites the
printed text and the pictures of the pages named, or of all.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from PIL import Image
from typer.testing import CliRunner

import epimodels
import surto
from surto.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"```(?P<kind>python|sh|toml)\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<printed>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\)\n)?",
    re.DOTALL,
)


def _commands(code: str) -> str:
    printed = ""
    for words in (shlex.split(line, comments=True) for line in code.splitlines()):
        if words[:1] == ["surto"]:
            done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            if done.exit_code or "warning:" in done.stderr:
                raise RuntimeError(f"{shlex.join(words)}: {done.stderr}")
            printed += done.stdout
    return printed


def _printed_by(example: re.Match[str], names: dict[str, Any]) -> str:
    kind, code = example["kind"], example["code"]
    if kind == "sh":
        return _commands(code)
    if kind == "toml":
        if name := re.match(r"# (\S+\.toml)\n", code):
            Path(name[1]).write_text(code, "utf-8")
            surto.load(name[1])
        return ""
    with contextlib.redirect_stdout(io.StringIO()) as printed, epimodels.quiet():
        exec(compile(code, "example", "exec"), names)
    return printed.getvalue()


def _save(path: Path) -> None:
    pyplot.savefig(png := io.BytesIO(), dpi=110, bbox_inches="tight")
    Image.open(png).convert("RGB").quantize(128).save(path, optimize=True)


def refreshed(page: Path, *, draws: bool = False) -> str:
    """The page's text, with what its examples print now. With `draws`, pictures are saved."""
    text, names = page.read_text("utf-8"), {"__name__": "example"}
    for download in re.findall(r"\]\(([^)]+\.csv)\)", text):
        shutil.copy(page.parent / download, ".")

    def rerun(example: re.Match[str]) -> str:
        pyplot.close("all")
        printed = "".join(f"{line.rstrip()}\n" for line in _printed_by(example, names).splitlines())
        if example["picture"] and not pyplot.get_fignums():
            raise RuntimeError(f"nothing draws {example['picture']}")
        if example["picture"] and draws:
            _save(page.parent / example["picture"])
        if example["printed"] is None:
            return example[0]
        start, end = example.span("printed")
        return text[example.start() : start] + printed + text[end : example.end()]

    return EXAMPLE.sub(rerun, text)


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            each.write_text(refreshed(each, draws=True), "utf-8")
