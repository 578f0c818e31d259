"""SIR and its nearest relatives."""

from epimodels.catalogue.parameter_kinds import INFECTIOUS_CONTACTS, amount, mass_action, rate
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model

_SIR = {"beta": rate(0.3, INFECTIOUS_CONTACTS), "gamma": rate(0.1, "recovery")}
_ONSET = rate(0.2, "onset of infectiousness")
_RECOVERY = Flow("I", "R", "gamma", name="recovery")

sir = Model(
    Infection("S", "I", "beta", by="I", name="infection"),
    _RECOVERY,
    parameters=_SIR,
    name="sir",
)

sis = Model(
    Infection("S", "I", "beta", by="I", name="infection"),
    Flow("I", "S", "gamma", name="recovery"),
    parameters=_SIR,
    name="sis",
)

seir = Model(
    Infection("S", "E", "beta", by="I", name="infection"),
    Flow("E", "I", "sigma", name="onset"),
    _RECOVERY,
    parameters=_SIR | {"sigma": _ONSET},
    name="seir",
)

seirs = Model(
    *seir.flows,
    Flow("R", "S", "omega", name="waning"),
    parameters={**seir.parameters, "omega": rate(0.01, "loss of immunity")},
    name="seirs",
)

kermack_mckendrick = Model(
    Infection("S", "I", "beta", by="I", over=1, name="infection"),
    _RECOVERY,
    parameters=_SIR | {"beta": mass_action(3e-4)},
    name="kermack_mckendrick",
)

seir_births = Model(
    Birth("S", "B", name="births"),
    Infection("S", "E", "beta", by="I", over=1, name="infection"),
    Flow("E", "I", "epsilon", name="onset"),
    _RECOVERY,
    *(Death(people, "mu") for people in "SEIR"),
    parameters={
        "B": amount(0.04, "births", "people/day"),
        "beta": mass_action(3e-4),
        "epsilon": _ONSET,
        "gamma": _SIR["gamma"],
        "mu": rate(4e-5, "death from any cause"),
    },
    name="seir_births",
)
