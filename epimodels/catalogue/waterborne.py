"""Cholera, caught from water into which the ill shed."""

from epimodels.catalogue.parameter_kinds import amount, rate
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model

# The water grows with the town, so the defaults suit any size. The saturation stands in the rate,
# as `over` would follow commuters to work and take their share of the bacteria along.
cholera = Model(
    Infection("S", "I", "beta / (W + K * total(N))", by="W", over=1, name="infection"),
    Flow("I", "R", "gamma", name="recovery"),
    Flow("R", "S", "omega", name="waning"),
    Birth("W", "total(xi * I)", name="shedding"),
    Death("W", "delta", name="decay"),
    reservoirs="W",
    parameters={
        "beta": rate(0.1, "infection from water that is full of bacteria"),
        "K": amount(28, "bacteria at which infection is half as fast as that", "units/person"),
        "xi": amount(10, "bacteria that one case sheds", "units/day"),
        "delta": rate(1 / 14, "death of bacteria in the water"),
        "gamma": rate(0.2, "recovery"),
        "omega": rate(1e-3, "loss of immunity"),
    },
    name="cholera",
)
