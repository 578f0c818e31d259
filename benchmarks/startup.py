"""The wait for a first result: in a new Python, for a second model, another day, and by command.

The small models are an SIR or an SEIR of 10,000 people, for 160 days, at default settings.
"""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import Row, Timed, in_turns, measure, own, python, show

SCENARIO = 'days = 160\n[model]\nname = "seir"\n[initial]\nS = 9990\nI = 10\n'
GIVEN = "epimodels.catalogue.sir, {}, {'S': 9990, 'I': 10}, days=160"
LIBRARIES = "import jax, diffrax, xarray"
ODE = f"import epimodels; epimodels.solve({GIVEN})"
AGENTS = f"{ODE}; import agents; agents.simulate({GIVEN})"
_models = itertools.count(1)


def until_done(code: str, cache: str = "", after: str = "pass") -> Timed:
    """A new Python's time for `code`, once it has run `after`."""
    clock = "time.perf_counter()"
    found = python(
        "-c", f"import time; {after}; t = {clock}; {code}; print({clock} - t)", cache=cache
    )
    return found._replace(seconds=float(found.answer))


def another_model(engine: str) -> Timed:
    """An SEIR that this process has not met."""
    import agents
    import epimodels

    model = epimodels.Model(
        epimodels.Infection("S", "E", f"beta * {1 + next(_models) / 100}", by="I"),
        epimodels.Flow("E", "I", "sigma"),
        epimodels.Flow("I", "R", "gamma"),
    )
    run = {"ODE": epimodels.solve, "agents": agents.simulate}[engine]
    began, rates = time.perf_counter(), {"beta": 0.5, "sigma": 0.25, "gamma": 0.2}
    with epimodels.quiet():
        run(model, rates, {"S": 9990, "I": 10}, days=160)
    return Timed(time.perf_counter() - began)


def command(folder: str, *arguments: str) -> Timed:
    """Each turn is a new process, and the first starts with an empty cache."""
    return python("-m", "surto", *arguments, folder=folder, cache=f"{folder}/cache")


def rows() -> Iterator[Row]:
    sides = (own(until_done, code) for code in (ODE, LIBRARIES, AGENTS))
    ode, imports, agents = in_turns(*sides, turns=7)
    beside = "importing JAX, Diffrax and xarray", imports
    yield Row("A new Python, to its first ODE result", ode, *beside, 1 / 1.6, is_cold=True)
    yield Row("The same, and then its first agents", agents, *beside, 1 / 2.2, is_cold=True)
    for engine in "ODE", "agents":
        ours = measure(another_model, engine)
        yield Row(f"A further small model, as {engine}", ours, most_seconds=1, is_cold=True)
    with tempfile.TemporaryDirectory() as folder:
        sides = (own(until_done, ODE, cache, "import epimodels") for cache in (folder, ""))
        kept, anew = in_turns(*sides)
        yield Row("The same ODE another day, after the imports", kept, "no cache", anew, None, 1)
        Path(folder, "small.toml").write_text(SCENARIO)
        yield Row("`surto --help`", measure(command, folder, "--help"), most_seconds=0.5)
        ours = measure(command, folder, "run", "small.toml")
        yield Row("`surto run`, a small ODE", ours, most_seconds=4)


if __name__ == "__main__":
    show(rows())
