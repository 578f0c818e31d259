"""Zhao's yellow fever model, with mild, severe and toxic cases."""

from epimodels.catalogue.parameter_kinds import amount, rate, share
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model

_SOURCE = "after Fabiano 2018; not checked against Zhao et al. 2018"
# This model's human total counts the dead too.
_EVERYONE = "H + Dh"

zhao_yellow_fever = Model(
    Infection("Sh", "Eh", "a * b", by="Iv", over=_EVERYONE, name="infection"),
    Flow("Sh", "Rh", "nu", name="immunisation"),
    Flow("Eh", "Ah", "(1 - delta) * sigma_h", name="mild_onset"),
    Flow("Eh", "Ih", "delta * sigma_h", name="severe_onset"),
    Flow("Ah", "Rh", "gamma_h", name="mild_recovery"),
    Flow("Ih", "Th", "gamma_h", name="toxic_onset"),
    Flow("Th", "Rh", "(1 - theta) * kappa_h", name="severe_recovery"),
    Flow("Th", "Dh", "theta * kappa_h", name="death"),
    Birth("Sv", f"mu_v * m * ({_EVERYONE})", name="emergence"),
    Infection(
        "Sv", "Ev", "a * c", by={"Ah": "psi", "Ih": 1}, over=_EVERYONE, name="mosquito_infection"
    ),
    Flow("Ev", "Iv", "sigma_v", name="mosquito_onset"),
    *(Death(mosquitoes, "mu_v") for mosquitoes in ("Sv", "Ev", "Iv")),
    populations={"H": ["Sh", "Eh", "Ah", "Ih", "Th", "Rh", "Dh"], "mosquitoes": ["Sv", "Ev", "Iv"]},
    hosts="H",
    dead="Dh",
    parameters={
        "a": rate(0.5, "bites of one mosquito", _SOURCE),
        "b": share(0.4, "infectious bites that infect the person", _SOURCE),
        "c": share(0.5, "bites on a severe case that infect the mosquito", _SOURCE),
        "psi": share(0.1, "infectiousness of a mild case beside a severe one", _SOURCE),
        "delta": share(0.15, "infections that are severe", _SOURCE),
        "theta": share(0.06, "toxic cases that die", _SOURCE),
        "sigma_h": rate(1 / 4, "end of incubation in people", _SOURCE),
        "gamma_h": rate(1 / 4, "end of infectiousness", _SOURCE),
        "kappa_h": rate(1 / 8, "end of the toxic phase", _SOURCE),
        "sigma_v": rate(1 / 10, "end of incubation in mosquitoes", _SOURCE),
        "mu_v": rate(1 / 20, "death of mosquitoes", _SOURCE),
        "m": amount(10, "mosquitoes for each person", "ratio", _SOURCE),
        "nu": rate(0, "vaccination", _SOURCE),
    },
    name="zhao_yellow_fever",
)
