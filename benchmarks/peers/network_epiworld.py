"""SIR on a saved edge list with epiworldpy. The answer is the share infected."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np
from epiworldpy import epimodels
from turns import serve


def main(
    edges: str, nodes: int, ill: int, beta: float, gamma: float, days: int
) -> Iterator[tuple[float, object]]:
    model = epimodels.ModelSIR("sir", ill / nodes, -math.expm1(-beta), -math.expm1(-gamma))
    model.agents_from_edgelist(*np.load(edges).T.tolist(), nodes, False)
    model.verbose_off()
    for seed in itertools.count():
        began = time.perf_counter()
        model.run(days, seed)
        seconds = time.perf_counter() - began
        yield seconds, float(1 - model.get_db().get_today_total()["counts"][0] / nodes)


if __name__ == "__main__":
    serve(main)
