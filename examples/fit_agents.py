"""Recover the rates behind one random outbreak of agents: python examples/fit_agents.py"""

import agents
import calibration
import epimodels

truth = {"beta": 0.5, "gamma": 0.2}
setup = epimodels.Setup(epimodels.catalogue.sir, truth, {"S": 990, "I": 10}, days=42)
engine = agents.Agents(dt=0.5)

outbreak = epimodels.run(setup, engine, seed=1).isel(replicate=0, day=slice(1, None))
weekly = outbreak["infection"].coarsen(day=7).sum()
data = calibration.Observation(range(7, 43, 7), weekly, of="infection", noise="none")

# If this is interrupted, running it again takes up the search where it stopped.
with epimodels.resumable("fit_agents.unfinished"):
    fit = calibration.fit(
        setup,
        data,
        {"beta": (0.1, 2), "gamma": (0.05, 1)},
        method=calibration.Abc(particles=300, min_acceptance=0.05),
        engine=engine,
    )
print(fit.estimates.assign(truth=truth))
fit.plot_pairs().figure.savefig("fit_agents.png", dpi=150)
