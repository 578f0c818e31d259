"""London measles in pypomp. Prints the seconds and the log-likelihood of one warm filter."""

import json
import sys
import time

import jax
import pypomp


def main(values: dict[str, float], particles: int, seed: int) -> None:
    model = pypomp.models.UKMeasles.pomp(
        unit="London", theta=pypomp.PompParameters(values), model="001", clean=True
    )
    for key in jax.random.split(jax.random.key(seed)):  # the first compiles
        began = time.perf_counter()
        model.pfilter(J=particles, key=key)
        found = float(model.results()["logLik"].iloc[0])
        seconds = time.perf_counter() - began
    print(json.dumps({"seconds": seconds, "log_likelihood": found}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
