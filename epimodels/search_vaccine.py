"""A path that users import. The searches are in `epimodels.experiments.vaccine_search`."""

from epimodels.experiments.vaccine_search import least_rate, least_stock

__all__ = ["least_rate", "least_stock"]
