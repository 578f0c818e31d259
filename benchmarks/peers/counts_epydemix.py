"""Stochastic SIR runs with epydemix. Prints the time and the mean share infected."""

import datetime
import json
import sys
import time

import numpy as np
from epydemix import EpiModel
from epydemix.population import Population


def main(people: int, ill: int, beta: float, gamma: float, days: int, runs: int) -> None:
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
    model.run_simulations(*span, initial, Nsim=2, dt=1.0, rng=0)
    began = time.perf_counter()
    found = model.run_simulations(*span, initial, Nsim=runs, dt=1.0, rng=1)
    seconds = time.perf_counter() - began
    left = found.get_stacked_compartments()["S_total"][:, -1].mean()
    print(json.dumps({"seconds": seconds, "infected": float(1 - left / people)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
