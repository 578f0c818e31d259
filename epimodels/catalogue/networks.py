"""Mean-field models of epidemics on contact networks."""

from epimodels.catalogue.kinds import amount, mass_action, rate
from epimodels.flows import Flow, Infection
from epimodels.model import Model

# Each death is replaced at once by a susceptible newborn, so the population keeps its size.
schimit_monteiro = Model(
    Infection("S", "I", "a", by="I", over=1, name="infection"),
    Flow("I", "R", "b", name="recovery"),
    Flow("I", "S", "c", name="disease_death"),
    Flow("R", "S", "e", name="natural_death"),
    parameters={
        "a": mass_action(2e-3),
        "b": rate(0.6, "cure"),
        "c": rate(0.3, "death of the ill, each replaced by a susceptible"),
        "e": rate(0.1, "death of the recovered, each replaced by a susceptible"),
    },
    name="schimit_monteiro",
)

# Over strata, the hazard is `a k` times the share of all link ends that belong to the ill.
moreno = Model(
    Infection("S", "I", "a * k", by={"I": "k"}, over="k * N", name="infection"),
    Flow("I", "R", "b", name="recovery"),
    parameters={
        "a": rate(0.05, "infection along one link"),
        "b": rate(0.1, "recovery"),
        "k": amount(6, "degree; strata by degree supply it", "links"),
    },
    name="moreno",
)
