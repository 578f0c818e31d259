"""SIR in saved groups and a community, with Starsim. The answer is the share infected."""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import starsim as ss
from network_starsim import DailySIR, FixedNetwork
from turns import serve


def main(
    edges: str,
    people: int,
    ill: int,
    beta: float,
    gamma: float,
    community: float,
    days: int,
) -> Iterator[tuple[float, object]]:
    saved = np.load(edges)
    for seed in itertools.count():
        networks = [
            FixedNetwork(name=name, p1=first.astype(int), p2=second.astype(int), beta=weights)
            for name, (first, second, weights) in saved.items()
        ]
        disease = DailySIR(
            beta=ss.perday(beta),
            init_prev=ill / people,
            dur_inf=ss.expon(scale=ss.days(1 / gamma)),
            p_death=0,
        )
        sim = ss.Sim(
            n_agents=people,
            diseases=disease,
            networks=[*networks, ss.RandomNet(n_contacts=community)],
            rand_seed=seed,
            verbose=0,
            start=ss.days(0),
            dur=ss.days(days - 1),
            dt=ss.days(1),
        )
        sim.init()
        began = time.perf_counter()
        sim.run()
        seconds = time.perf_counter() - began
        yield seconds, float(1 - sim.diseases[0].results.n_susceptible[-1] / people)


if __name__ == "__main__":
    serve(main)
