"""The command line. It adds no ability that the Python API lacks, and imports JAX late."""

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
Quiet = Annotated[bool, typer.Option("--quiet", help="Print nothing but warnings and errors.")]


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Exit 2 on bad input and 1 on a failed computation, with one message and no traceback."""
    from epimodels import ComputeError, InputError

    try:
        yield
    except (InputError, ComputeError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def _carry_out(job: Callable[[], "surto.Output"], name: str, out: Path | None, quiet: bool) -> None:
    import epimodels
    from surto.output import check_folder

    folder = out or Path("surto-out") / name
    with _plain_errors(), epimodels.quiet(quiet):
        check_folder(folder)
        output = job()
        output.save(folder)
        for message in output.summary["warnings"]:
            print(f"warning: {message}", file=sys.stderr)
        if not quiet:
            print(f"{output}\nReport: {folder / 'report.html'}")
        if output.failure:
            raise epimodels.ComputeError(output.failure)


@app.command()
def demo(out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Fit an outbreak, compare agents with the ODE, and send dengue across Bahia."""
    _carry_out(lambda: surto.demo(set_ or ()), "demo", out, quiet)


@app.command()
def run(file: File, out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Simulate a scenario."""
    _carry_out(lambda: surto.run(surto.load(file, set_ or ())), file.stem, out, quiet)


@app.command()
def fit(file: File, out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Calibrate a scenario to its observations."""
    _carry_out(lambda: surto.fit(surto.load(file, set_ or ())), f"{file.stem}-fit", out, quiet)


@app.command()
def compare(file: File, out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Run a scenario as agents and as an ODE, and give a verdict."""
    name = f"{file.stem}-compare"
    _carry_out(lambda: surto.compare(surto.load(file, set_ or ())), name, out, quiet)


@app.command()
def reproduce(study: Study = None, out: Out = None, set_: Set = None, quiet: Quiet = False) -> None:
    """Rerun a thesis, or all five: published beside obtained. Exit 1 if a check fails."""
    _carry_out(lambda: surto.reproduce(study, set_ or ()), study or "studies", out, quiet)


def main() -> None:
    app(prog_name="surto")
