"""Ready models, written in the language that users get."""

import math

from epimodels.errors import unknown
from epimodels.flows import Birth, Death, Flow, Infection
from epimodels.model import Model, Parameter

_MOREIRA = "Moreira 2012, after Pinho et al. 2010"


def _rate(default: float, meaning: str, source: str = "illustrative") -> Parameter:
    return Parameter(default, meaning, "1/day", (0, math.inf), source)


def _share(default: float, meaning: str, source: str) -> Parameter:
    return Parameter(default, meaning, "share", (0, 1), source)


_BETA = _rate(0.3, "infectious contacts of one person")
_GAMMA = _rate(0.1, "recovery")

sir = Model(
    Infection("S", "I", "beta", by="I", name="infection"),
    Flow("I", "R", "gamma", name="recovery"),
    parameters={"beta": _BETA, "gamma": _GAMMA},
    name="sir",
)

seirs = Model(
    Infection("S", "E", "beta", by="I", name="infection"),
    Flow("E", "I", "sigma", name="onset"),
    Flow("I", "R", "gamma", name="recovery"),
    Flow("R", "S", "omega", name="waning"),
    parameters={
        "beta": _BETA,
        "sigma": _rate(0.2, "onset of infectiousness"),
        "gamma": _GAMMA,
        "omega": _rate(0.01, "loss of immunity"),
    },
    name="seirs",
)

pinho_dengue = Model(
    Birth("A", "k * delta * (1 - A / C) * (Ms + Me + Mi)", name="oviposition"),
    Death("A", "mu_a + c_a"),
    Flow("A", "Ms", "gamma_m", name="emergence"),
    Infection("Ms", "Me", "b * beta_m", by="Hi", over="H", name="mosquito_infection"),
    Flow("Me", "Mi", "theta_m", name="mosquito_onset"),
    *(Death(adults, "mu_m + c_m") for adults in ("Ms", "Me", "Mi")),
    Birth("Hs", "mu_h * H"),
    Infection("Hs", "He", "b * beta_h", by="Mi", name="infection"),
    Flow("He", "Hi", "theta_h", name="onset"),
    Flow("Hi", "Hr", "alpha_h", name="recovery"),
    *(Death(people, "mu_h") for people in ("Hs", "He", "Hi", "Hr")),
    populations={"mosquitoes": ["A", "Ms", "Me", "Mi"], "H": ["Hs", "He", "Hi", "Hr"]},
    hosts="H",
    parameters={
        "delta": _rate(6.98, "eggs laid by one female", _MOREIRA),
        "k": _share(0.9, "eggs that give females", _MOREIRA),
        "C": Parameter(500, "capacity of the breeding sites", "larvae", (0, math.inf), _MOREIRA),
        "mu_a": _rate(0.068, "death in the aquatic stage", _MOREIRA),
        "gamma_m": _rate(0.1, "emergence of adults", _MOREIRA),
        "mu_m": _rate(0.0302, "death of adults", _MOREIRA),
        "theta_m": _rate(0.0957, "end of incubation in mosquitoes", _MOREIRA),
        "b": _rate(0.09, "bites of one mosquito", _MOREIRA),
        "beta_m": _share(0.75, "bites on the ill that infect the mosquito", _MOREIRA),
        "beta_h": _share(0.75, "infectious bites that infect the person", _MOREIRA),
        "theta_h": _rate(0.17, "end of incubation in people", _MOREIRA),
        "alpha_h": _rate(0.125, "recovery", _MOREIRA),
        "mu_h": _rate(1e-5, "human birth and death", _MOREIRA),
        "c_a": _rate(0, "control of the aquatic stage", _MOREIRA),
        "c_m": _rate(0, "control of adults", _MOREIRA),
    },
    name="pinho_dengue",
)

MODELS = {model.name: model for model in (sir, seirs, pinho_dengue)}


def get(name: str) -> Model:
    """The catalogue's model of that name."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[name]
