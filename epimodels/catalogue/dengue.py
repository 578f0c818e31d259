"""Pinho's dengue model: four mosquito and four human compartments."""

from collections.abc import Mapping
from dataclasses import replace

from epimodels.catalogue import temperature
from epimodels.catalogue.parameter_kinds import ILLUSTRATIVE, amount, rate, share
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model, Parameter

_MOREIRA = "Moreira 2012, after Pinho et al. 2010"

_PARAMETERS = {
    "delta": rate(6.98, "eggs laid by one female", _MOREIRA),
    "k": share(0.9, "eggs that give females", _MOREIRA),
    "C": amount(500, "capacity of the breeding sites", "larvae", _MOREIRA),
    "mu_a": rate(0.068, "death in the aquatic stage", _MOREIRA),
    "gamma_m": rate(0.1, "emergence of adults", _MOREIRA),
    "mu_m": rate(0.0302, "death of adults", _MOREIRA),
    "theta_m": rate(0.0957, "end of incubation in mosquitoes", _MOREIRA),
    "b": rate(0.09, "bites of one mosquito", _MOREIRA),
    "beta_m": share(0.75, "bites on the ill that infect the mosquito", _MOREIRA),
    "beta_h": share(0.75, "infectious bites that infect the person", _MOREIRA),
    "theta_h": rate(0.17, "end of incubation in people", _MOREIRA),
    "alpha_h": rate(0.125, "recovery", _MOREIRA),
    "mu_h": rate(1e-5, "human birth and death", _MOREIRA),
    "c_a": rate(0, "control of the aquatic stage", _MOREIRA),
    "c_m": rate(0, "control of adults", _MOREIRA),
}


def _pinho(name: str, parameters: Mapping[str, Parameter]) -> Model:
    return Model(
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
        parameters=parameters,
        name=name,
    )


pinho_dengue = _pinho("pinho_dengue", _PARAMETERS)

pinho_temperature = _pinho(
    "pinho_temperature",
    {
        "temperature": Parameter(
            25, "mean temperature of the day", "°C", (-60, 60), ILLUSTRATIVE, temperature.TRUSTED
        ),
        **_PARAMETERS,
        **{
            name: replace(_PARAMETERS[name], default=law, source=temperature.SOURCE)
            for name, law in temperature.LAWS.items()
        },
    },
)
