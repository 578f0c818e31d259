"""A well-mixed SIR with laser-generic. Prints the best time and the share infected."""

import json
import sys
import time

from laser.core import PropertySet, distributions
from laser.core.utils import grid
from laser.generic import SIR, Model


def main(people: int, ill: int, beta: float, gamma: float, days: int) -> None:
    illness, seconds = distributions.exponential(1 / gamma), []
    for seed in range(4):  # the first compiles
        town = grid(M=1, N=1, population_fn=lambda row, column: people)
        town["S"], town["I"], town["R"] = people - ill, ill, 0
        model = Model(town, PropertySet({"nticks": days, "beta": beta, "seed": seed}))
        model.components = [
            SIR.Susceptible(model),
            SIR.Infectious(model, illness),
            SIR.Recovered(model),
            SIR.Transmission(model, illness),
        ]
        began = time.perf_counter()
        model.run()
        seconds.append(time.perf_counter() - began)
    infected = 1 - int(model.nodes.S[-1, 0]) / people
    print(json.dumps({"seconds": min(seconds), "infected": infected}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
