"""The command line. It adds no ability that the Python API lacks, and imports JAX late."""

import atexit
import gc
import io
import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import surto

app = typer.Typer(
    help="Declare an epidemic model once; run it as ODEs or agents, fit it, and compare them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

File = Annotated[Path, typer.Argument(help="A scenario file (TOML).", show_default=False)]
DataFile = Annotated[Path, typer.Argument(help="A table: text or xlsx.", show_default=False)]
Cases = Annotated[
    Path, typer.Argument(help="A scenario (.toml), or a table of cases.", show_default=False)
]
ReadSet = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Settle a doubt, as in date_order=day-first."),
]
LinksOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A new .csv or .graphml file for the links.")
]
Name = Annotated[Path, typer.Argument(help="The scenario to write, as NAME.toml.")]
Kind = Annotated[
    str | None,
    typer.Option(
        help="run, model, fit, vaccination, places or network.",
        show_default="NAME if it is one of these, or run",
    ),
]
Study = Annotated[
    str | None,
    typer.Argument(help="bitencourt, toledo, moreira, kaizer or fabiano.", show_default="all"),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The output folder.", show_default="surto-out/NAME"),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in parameters.beta=0.4."),
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print nothing but warnings and errors.")]
NoProgress = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def _tell(kind: str, message: object) -> None:
    """One line on standard error, in which text from a file cannot steer the terminal."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(message))
    shown = text if len(text) < 1500 else f"{text[:700]} ... {text[-700:]}"
    print(f"{kind}: {shown}", file=sys.stderr)


@contextmanager
def _plain_errors(kept: Callable[[], str] = str) -> Iterator[None]:
    """Exit 2 on bad input, 1 on failure and 130 on Ctrl-C, with one message and no traceback."""
    try:
        from jax.errors import JaxRuntimeError

        from epimodels import ComputeError, InputError

        try:
            yield
        except InputError as error:
            _tell("error", error)
            raise typer.Exit(2) from None
        except ComputeError as error:
            _tell("error", f"{error}{kept()}")
            raise typer.Exit(1) from None
        except (MemoryError, JaxRuntimeError) as error:
            if isinstance(error, JaxRuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            _tell("error", f"memory ran out. Use fewer agents, replicates or days.{kept()}")
            raise typer.Exit(1) from None
    except KeyboardInterrupt:
        _tell("interrupted", f"no result was left half written.{kept()}")
        raise typer.Exit(130) from None


def _carry_out(job: Callable[[], "surto.Output"], name: str, out: Path | None, quiet: bool) -> None:
    folder = out or Path("surto-out") / name
    unfinished = folder / ".surto-unfinished"

    def kept() -> str:
        resumes = any(unfinished.glob("*.npz"))
        return " Finished work was kept: run the same command to resume." if resumes else ""

    with _plain_errors(kept):
        from epimodels import ComputeError
        from epimodels.execution import checkpoints
        from epimodels.support import progress, runtime
        from epimodels.translation import in_language, tr
        from surto.folder import check_folder, check_not_open

        runtime.check()
        check_folder(folder)
        check_not_open(folder)
        with progress.quiet(quiet), checkpoints.resumable(unfinished):
            output = job()
            output.save(folder)
        for message in output.summary["warnings"]:
            _tell("warning", message)
        if not quiet:
            with in_language(output.page.language):
                print(output, tr("Report: {path}", path=folder / "report.html"), sep="\n")
        if output.failure:
            raise ComputeError(output.failure)


def _on_file(
    command: str,
    file: Path,
    out: Path | None,
    changes: list[str] | None,
    quiet: bool,
    cluster: str | None,
) -> None:
    name = file.stem if command == "run" else f"{file.stem}-{command}"

    def job() -> "surto.Output":
        from epimodels import running_on
        from surto.folder import check_folder

        is_table = command == "forecast" and file.suffix.lower() != ".toml"
        scenario = (surto.load_cases if is_table else surto.load)(file, changes or ())
        if out and scenario.places:
            check_folder(out, ["places.csv"])  # a likely name for the user's own file
        with running_on(cluster=cluster):
            return getattr(surto, command)(scenario)

    _carry_out(job, name, out, quiet)


@app.command()
def demo(out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Fit an outbreak, compare agents with the ODE, and send dengue across Bahia."""
    _carry_out(lambda: surto.demo(set_ or ()), "demo", out, quiet)


@app.command()
def run(
    file: File, out: Out = None, set_: Set = None, quiet: Quiet = False, cluster: Cluster = None
) -> None:
    """Simulate a scenario."""
    _on_file("run", file, out, set_, quiet, cluster)


@app.command()
def fit(
    file: File, out: Out = None, set_: Set = None, quiet: Quiet = False, cluster: Cluster = None
) -> None:
    """Calibrate a scenario to its observations."""
    _on_file("fit", file, out, set_, quiet, cluster)


@app.command()
def compare(
    file: File, out: Out = None, set_: Set = None, quiet: Quiet = False, cluster: Cluster = None
) -> None:
    """Run a scenario as agents and as an ODE, and give a verdict."""
    _on_file("compare", file, out, set_, quiet, cluster)


@app.command()
def forecast(
    file: Cases, out: Out = None, set_: Set = None, quiet: Quiet = False, cluster: Cluster = None
) -> None:
    """Forecast cases beside baselines, or backtest such forecasts."""
    _on_file("forecast", file, out, set_, quiet, cluster)


@app.command()
def reproduce(study: Study = None, out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Rerun a thesis, or all five: published beside obtained. Exit 1 if a check fails."""
    _carry_out(lambda: surto.reproduce(study, set_ or ()), study or "studies", out, quiet)


@app.command()
def read(file: DataFile, set_: ReadSet = None, quiet: Quiet = False) -> None:
    """Show a data file as it was understood: tidy CSV, with notes on standard error."""
    with _plain_errors():
        from epimodels.tables.writing import write_csv
        from surto.commands.read import read

        frame, notes, warnings = read(file, set_ or ())
        for note in () if quiet else notes:
            _tell("note", note)
        for message in warnings:
            _tell("warning", message)
        write_csv(frame, sys.stdout)


@app.command()
def links(file: File, out: LinksOut = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Build a scenario's travel graph: its links as CSV, with notes on standard error."""
    with _plain_errors():
        from epimodels import InputError
        from epimodels.support import progress
        from epimodels.tables.writing import write_csv

        if out and out.exists():
            raise InputError(f"{out} exists already. Move it, or choose another name.")
        with progress.quiet(quiet):
            graph = surto.links(surto.load(file, set_ or ()))
        for note in () if quiet else graph.notes:
            _tell("note", note)
        if out:
            graph.save(out)
        else:
            write_csv(graph.table, sys.stdout)


@app.command()
def new(name: Name, kind: Kind = None) -> None:
    """Write a commented starter scenario, which runs as it is."""
    with _plain_errors():
        path = surto.new(name, kind)
        command = "fit" if (kind or path.stem) == "fit" else "run"
        print(f"Wrote {path}. Next: surto {command} {_quoted(str(path), os.name)}")


def _quoted(word: str, system: str) -> str:
    return subprocess.list2cmdline([word]) if system == "nt" else shlex.quote(word)


@app.command()
def doctor(quiet: NoProgress = False) -> None:
    """List versions and devices, and try each engine on each device. Exit 1 if one fails."""
    with _plain_errors():
        from epimodels import ComputeError
        from epimodels.support import progress

        with progress.quiet(quiet):
            checkup = surto.doctor()
        print(checkup)
        if checkup.failure:
            raise ComputeError(checkup.failure)


def main() -> None:
    # A scheduler's request to stop keeps as much as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing and tracing make millions of lasting objects, which the collector keeps revisiting.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    app(prog_name="surto")
