"""London measles in pypomp. Prints the median seconds of warm filters, and their log-likelihood."""

import json
import statistics
import sys
import time

import jax
import pypomp


def main(values: dict[str, float], particles: int, filters: int, repeats: int) -> None:
    model = pypomp.models.UKMeasles.pomp(
        unit="London", theta=pypomp.PompParameters(values), model="001", clean=True
    )
    seconds = []
    for key in jax.random.split(jax.random.key(0), 1 + repeats):  # the first compiles
        began = time.perf_counter()
        model.pfilter(J=particles, reps=filters, key=key)
        found = float(model.results()["logLik"].iloc[0])
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"seconds": statistics.median(seconds[1:]), "log_likelihood": found}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
