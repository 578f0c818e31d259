"""SIR on a saved edge list with Starsim. Prints the best time and the mean share infected."""

import json
import sys
import time

import numpy as np
import starsim as ss


class DailySIR(ss.SIR):
    """Every case is infectious for at least one step, as in the other engines."""

    def set_progression(self, uids: ss.uids) -> None:
        super().set_progression(uids)
        self.ti_recovered[uids] += 1


class FixedNetwork(ss.Network):
    def step(self) -> None:
        """The edges never change."""


def main(edges: str, nodes: int, ill: int, beta: float, gamma: float, days: int, runs: int) -> None:
    first, second = np.load(edges).T
    seconds, shares = [], []
    for seed in range(runs):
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
        seconds.append(time.perf_counter() - began)
        shares.append(1 - sim.diseases[0].results.n_susceptible[-1] / nodes)
    print(json.dumps({"seconds": min(seconds), "infected": float(np.mean(shares))}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
