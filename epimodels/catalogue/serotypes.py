"""Dengue's four serotypes, with and without mosquitoes."""

from epimodels.catalogue.parameter_kinds import INFECTIOUS_CONTACTS, amount, rate, share
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model
from epimodels.language.strains import with_strains

_SHARED = {
    "gamma": rate(1 / 6, "recovery"),
    "mu": rate(4e-5, "human birth and death"),
    "imports": rate(0, "infection of one person from outside, by each serotype"),
    "protection": amount(365, "mean protection from other serotypes after recovery", "days"),
    "susceptibility": amount(1, "risk of a second infection beside a first", "ratio"),
    "infectiousness": amount(1.2, "transmission of a second infection beside a first", "ratio"),
}


def _over_serotypes(model: Model) -> Model:
    return with_strains(
        model,
        4,
        cross_protection="protection",
        susceptibility="susceptibility",
        infectiousness="infectiousness",
        most_infections=2,
    )


dengue_serotypes = _over_serotypes(
    Model(
        Infection("S", "I", "beta", by="I", name="infection"),
        Flow("I", "R", "gamma", name="recovery"),
        Flow("S", "I", "imports", name="importation"),
        Birth("S", "mu * N", name="births"),
        *(Death(people, "mu") for people in "SIR"),
        parameters={"beta": rate(0.5, INFECTIOUS_CONTACTS), **_SHARED},
        name="dengue_serotypes",
    )
)

dengue_serotypes_vector = _over_serotypes(
    Model(
        Infection("S", "E", "a * b", by="Iv", name="infection"),
        Flow("E", "I", "sigma", name="onset"),
        Flow("I", "R", "gamma", name="recovery"),
        Flow("S", "E", "imports", name="importation"),
        Birth("S", "mu * H", name="births"),
        *(Death(people, "mu") for people in "SEIR"),
        Birth("Sv", "mu_v * m * H", name="emergence"),
        Infection("Sv", "Ev", "a * c", by="I", over="H", name="mosquito_infection"),
        Flow("Ev", "Iv", "sigma_v", name="mosquito_onset"),
        *(Death(mosquitoes, "mu_v") for mosquitoes in ("Sv", "Ev", "Iv")),
        populations={"H": ["S", "E", "I", "R"], "mosquitoes": ["Sv", "Ev", "Iv"]},
        hosts="H",
        parameters={
            "a": rate(0.5, "bites of one mosquito"),
            "b": share(0.4, "infectious bites that infect the person"),
            "c": share(0.5, "bites on a first infection that infect the mosquito"),
            "m": amount(2, "mosquitoes for each person", "ratio"),
            "mu_v": rate(0.1, "death of mosquitoes"),
            "sigma_v": rate(0.1, "end of incubation in mosquitoes"),
            "sigma": rate(0.2, "end of incubation in people"),
            **_SHARED,
        },
        name="dengue_serotypes_vector",
    )
)
