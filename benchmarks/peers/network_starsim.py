"""SIR on a saved edge list with Starsim. The answer is the share infected."""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import starsim as ss
from turns import serve


class DailySIR(ss.SIR):
    """Every case is infectious for at least one step, as in the other engines."""

    def set_progression(self, uids: ss.uids) -> None:
        super().set_progression(uids)
        self.ti_recovered[uids] += 1


class FixedNetwork(ss.Network):
    def step(self) -> None:
        """The edges never change."""


def main(
    edges: str, nodes: int, ill: int, beta: float, gamma: float, days: int
) -> Iterator[tuple[float, object]]:
    first, second = np.load(edges).T
    for seed in itertools.count():
        disease = DailySIR(
            beta=ss.perday(beta),
            init_prev=ill / nodes,
            dur_inf=ss.expon(scale=ss.days(1 / gamma)),
            p_death=0,
        )
        network = FixedNetwork(p1=first, p2=second, beta=np.ones(len(first)))
        span = {"start": ss.days(0), "dur": ss.days(days - 1), "dt": ss.days(1)}
        sim = ss.Sim(
            n_agents=nodes, diseases=disease, networks=network, rand_seed=seed, verbose=0, **span
        )
        sim.init()
        began = time.perf_counter()
        sim.run()
        seconds = time.perf_counter() - began
        yield seconds, float(1 - sim.diseases[0].results.n_susceptible[-1] / nodes)


if __name__ == "__main__":
    serve(main)
