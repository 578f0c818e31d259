"""SIR on a saved edge list with epiworldpy. Prints the best time and the mean share infected."""

import json
import math
import sys
import time

import numpy as np
from epiworldpy import epimodels


def main(edges: str, nodes: int, ill: int, beta: float, gamma: float, days: int, runs: int) -> None:
    model = epimodels.ModelSIR("sir", ill / nodes, -math.expm1(-beta), -math.expm1(-gamma))
    model.agents_from_edgelist(*np.load(edges).T.tolist(), nodes, False)
    model.verbose_off()
    seconds, shares = [], []
    for seed in range(runs):
        began = time.perf_counter()
        model.run(days, seed)
        seconds.append(time.perf_counter() - began)
        shares.append(1 - model.get_db().get_today_total()["counts"][0] / nodes)
    print(json.dumps({"seconds": min(seconds), "infected": float(np.mean(shares))}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
