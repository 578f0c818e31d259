"""Ready models, written in the language that users get."""

from epimodels.catalogue.dengue import pinho_dengue, pinho_temperature
from epimodels.catalogue.networks import moreno, schimit_monteiro
from epimodels.catalogue.serotypes import dengue_serotypes, dengue_serotypes_vector
from epimodels.catalogue.temperature import mosquito_rates
from epimodels.catalogue.textbook import kermack_mckendrick, seir, seir_births, seirs, sir, sis
from epimodels.catalogue.waterborne import cholera
from epimodels.catalogue.yellow_fever import zhao_yellow_fever
from epimodels.language.model import Model
from epimodels.support.errors import check_known

__all__ = [
    "MODELS",
    "cholera",
    "dengue_serotypes",
    "dengue_serotypes_vector",
    "get",
    "kermack_mckendrick",
    "moreno",
    "mosquito_rates",
    "pinho_dengue",
    "pinho_temperature",
    "schimit_monteiro",
    "seir",
    "seir_births",
    "seirs",
    "sir",
    "sis",
    "zhao_yellow_fever",
]

MODELS = {
    model.name: model
    for model in (
        sir,
        sis,
        seir,
        seirs,
        kermack_mckendrick,
        seir_births,
        schimit_monteiro,
        moreno,
        pinho_dengue,
        pinho_temperature,
        zhao_yellow_fever,
        dengue_serotypes,
        dengue_serotypes_vector,
        cholera,
    )
}


def get(name: str) -> Model:
    """Look up one of the catalogue's models by its name.

    Args:
        name: A key of `MODELS`, such as `"seir"`. An unknown one is refused, with a suggestion.

    Returns:
        The `Model`.
    """
    check_known("model", name, MODELS)
    return MODELS[name]
