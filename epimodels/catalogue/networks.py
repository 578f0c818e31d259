"""Mean-field models of epidemics on contact networks."""

from epimodels.catalogue.parameter_kinds import amount, mass_action, rate
from epimodels.language.flows import Flow, Infection
from epimodels.language.model import Model

# Toledo 2017, equations 11 to 13.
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

# Toledo 2017, equations 6 to 9, in people of each degree rather than fractions of it.
# Over strata, the hazard is `alpha k` times the share of all link ends that belong to the ill.
moreno = Model(
    Infection("S", "I", "alpha * k", by={"I": "k"}, over="k * N", name="infection"),
    Flow("I", "R", "b", name="recovery"),
    parameters={
        "alpha": rate(0.05, "infection along one link"),
        "b": rate(0.1, "removal"),
        "k": amount(6, "degree; strata by degree supply it", "links"),
    },
    name="moreno",
)
