"""London measles in pypomp. The answer is the filters' log-likelihood."""

import itertools
import time
from collections.abc import Iterator

import jax
import pypomp
from turns import serve


def main(values: dict[str, float], particles: int, filters: int) -> Iterator[tuple[float, object]]:
    model = pypomp.models.UKMeasles.pomp(
        unit="London", theta=pypomp.PompParameters(values), model="001", clean=True
    )
    for seed in itertools.count():
        began = time.perf_counter()
        model.pfilter(J=particles, reps=filters, key=jax.random.key(seed))
        found = float(model.results()["logLik"].iloc[0])
        yield time.perf_counter() - began, found


if __name__ == "__main__":
    serve(main)
