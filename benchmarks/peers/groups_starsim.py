"""SIR in saved groups and a community, with Starsim. Prints the median time and share infected."""

import json
import statistics
import sys
import time

import numpy as np
import starsim as ss
from network_starsim import DailySIR, FixedNetwork


def main(
    edges: str,
    people: int,
    ill: int,
    beta: float,
    gamma: float,
    community: float,
    days: int,
    runs: int,
) -> None:
    saved, seconds, shares = np.load(edges), [], []
    for seed in range(runs):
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
        seconds.append(time.perf_counter() - began)
        shares.append(1 - sim.diseases[0].results.n_susceptible[-1] / people)
    print(json.dumps({"seconds": statistics.median(seconds), "infected": float(np.mean(shares))}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
