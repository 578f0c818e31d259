import json

import pytest
from typer.testing import CliRunner

from surto.cli import app


@pytest.fixture
def command(tmp_path):
    """Run `surto ... --out`, with keywords as `--set`. The result has `.out` and `.summary`."""

    def invoke(*arguments, **changes):
        out = tmp_path / "out"
        settings = [f"--set={key}={value}" for key, value in changes.items()]
        words = [*map(str, arguments), *settings, "--out", str(out)]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        done.out, summary = out, out / "summary.json"
        done.summary = json.loads(summary.read_text("utf-8")) if summary.exists() else None
        return done

    return invoke
