"""A well-mixed SIR with laser-generic. The answer is the share infected."""

import itertools
import time
from collections.abc import Iterator

from laser.core import PropertySet, distributions
from laser.core.utils import grid
from laser.generic import SIR, Model
from turns import serve


def main(
    people: int, ill: int, beta: float, gamma: float, days: int
) -> Iterator[tuple[float, object]]:
    illness = distributions.exponential(1 / gamma)
    for seed in itertools.count():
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
        yield time.perf_counter() - began, 1 - int(model.nodes.S[-1, 0]) / people


if __name__ == "__main__":
    serve(main)
