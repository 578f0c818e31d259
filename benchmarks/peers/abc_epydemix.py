"""ABC-SMC on a prevalence series with epydemix. A turn gives the time of one simulation."""

import datetime
import time
from collections.abc import Iterator

import numpy as np
from epydemix import EpiModel, simulate
from epydemix.calibration import ABCSampler
from epydemix.population import Population
from scipy import stats
from turns import serve


def main(
    ill: list[int], people: int, dt: float, bounds: dict[str, list[float]], tolerances: list[float]
) -> Iterator[tuple[float, object]]:
    model = EpiModel(compartments=["S", "I", "R"], parameters={"beta": 1.0, "gamma": 1.0})
    model.add_transition(source="S", target="I", params=("beta", "I"), kind="mediated")
    model.add_transition(source="I", target="R", params="gamma", kind="spontaneous")
    population = Population()
    population.add_population([people])
    population.add_contact_matrix(np.ones((1, 1)))
    model.set_population(population)
    initial = {"S": np.array([people - 1]), "I": np.array([1]), "R": np.array([0])}
    first, calls = datetime.date(2020, 1, 1), []
    span = str(first), str(first + datetime.timedelta(len(ill)))

    def outbreak(values: dict) -> dict:
        calls.append(None)
        run = simulate(model, *span, initial, dt=dt, **values)
        return {"data": run.compartments["I_total"][: len(ill)]}

    def distance(data: dict, simulation: dict) -> float:
        return np.sqrt(np.mean((np.sqrt(data["data"]) - np.sqrt(simulation["data"])) ** 2))

    outbreak({})
    priors = {name: stats.uniform(low, high - low) for name, (low, high) in bounds.items()}
    while True:
        calls.clear()
        sampler = ABCSampler(outbreak, priors, {}, np.array(ill), distance, rng=1)
        began = time.perf_counter()
        found = sampler.calibrate(
            num_particles=100,
            num_generations=len(tolerances),
            epsilon_schedule=tolerances,
            verbose=False,
        )
        seconds = (time.perf_counter() - began) / len(calls)
        particles, weights = found.get_posterior_distribution(), found.get_weights()
        yield seconds, {name: np.average(particles[name], weights=weights) for name in bounds}


if __name__ == "__main__":
    serve(main)
