"""Stochastic SIR runs with epydemix. The answer is the share infected."""

import datetime
import itertools
import time
from collections.abc import Iterator

import numpy as np
from epydemix import EpiModel
from epydemix.population import Population
from turns import serve


def main(
    people: int, ill: int, beta: float, gamma: float, days: int, runs: int
) -> Iterator[tuple[float, object]]:
    model = EpiModel(compartments=["S", "I", "R"], parameters={"beta": beta, "gamma": gamma})
    model.add_transition(source="S", target="I", params=("beta", "I"), kind="mediated")
    model.add_transition(source="I", target="R", params="gamma", kind="spontaneous")
    population = Population()
    population.add_population([people])
    population.add_contact_matrix(np.ones((1, 1)))
    model.set_population(population)
    initial = {"S": np.array([people - ill]), "I": np.array([ill]), "R": np.array([0])}
    first = datetime.date(2020, 1, 1)
    span = str(first), str(first + datetime.timedelta(days - 1))
    for seed in itertools.count():
        began = time.perf_counter()
        found = model.run_simulations(*span, initial, Nsim=runs, dt=1.0, rng=seed)
        seconds = time.perf_counter() - began
        yield seconds, float(1 - found.get_stacked_compartments()["S_total"][:, -1].mean() / people)


if __name__ == "__main__":
    serve(main)
