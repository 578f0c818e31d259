"""Links from the gravity and radiation models, for places whose timetables are not known."""

import numpy as np

from epimodels.language.expressions import divide
from epimodels.support.arguments import as_float, whole_number
from epimodels.support.errors import InputError
from epimodels.translation import marked
from metapop.links.links import Links
from metapop.places.places import Places


def gravity_links(
    places: Places,
    *,
    scale: float = 2.31,
    population_power: float = 0.286,
    distance_power: float = 0.740,
    per_place: int = 12,
) -> Links:
    """Model travel links by a gravity law, for places whose timetables are not known.

    A link's weekly departures are `scale * (Pa * Pb)**population_power / km**distance_power`, where
    `Pa` and `Pb` are the two populations. The defaults are a log-linear fit to Bahia's bus links of
    2016 (IBGE), which explains only about a quarter of their variance.

    Args:
        places: The places, from `read_places`, each with a population, latitude and longitude.
        scale: The factor on all departures, above 0.
        population_power: The exponent of the product of the two populations.
        distance_power: The exponent of the distance in km. Less than 1 km counts as 1.
        per_place: How many of its strongest links each place keeps. A link stays if either end
            keeps it.

    Returns:
        The `Links`, for a `Region`. Outputs label them as modelled.
    """
    population = places.column("population", "a gravity model")
    km = np.maximum(places.distances(), 1)
    powers = population_power, distance_power
    of_people, of_km = map(as_float, powers)
    if not np.isfinite(of_people + of_km):
        raise InputError(f"population_power and distance_power must be numbers, not {powers}.")
    strength = np.outer(population, population) ** of_people / km**of_km
    return _strongest(scale, strength, per_place, marked("a gravity model"))


def radiation_links(places: Places, *, scale: float = 0.005, per_place: int = 12) -> Links:
    """Model travel links by the radiation law, for places whose timetables are not known.

    The more people live nearer than a place, the more rarely a trip ends there. A link gets the
    mean of its two directions.

    Args:
        places: The places, from `read_places`, each with a population, latitude and longitude.
        scale: The departures a week that a place sends for each resident. At 20 passengers, the
            default has a tenth of them travel each week.
        per_place: How many of its strongest links each place keeps. A link stays if either end
            keeps it.

    Returns:
        The `Links`, for a `Region`. Outputs label them as modelled.
    """
    population = places.column("population", "a radiation model")
    km = places.distances()
    np.fill_diagonal(km, -1)
    order = np.argsort(km, axis=1, kind="stable")
    within = np.empty_like(km)  # the origin, the destination and everyone nearer
    np.put_along_axis(within, order, np.cumsum(population[order], axis=1), axis=1)
    share = divide(np.outer(population, population), within * (within - population))
    leaving = divide(population, 1 - population / max(population.sum(), 1))
    trips = np.asarray(leaving[:, None] * share)
    return _strongest(scale, (trips + trips.T) / 2, per_place, marked("a radiation model"))


def _strongest(scale: float, strength: np.ndarray, per_place: int, model: str) -> Links:
    if not 0 < as_float(scale) < np.inf:
        raise InputError(f"the scale of {model} must be a number above 0, not {scale!r}.")
    np.fill_diagonal(strength, 0)
    kept = np.zeros(strength.shape, bool)
    strongest = np.argsort(-strength, axis=1)[:, : whole_number("per_place", per_place)]
    np.put_along_axis(kept, strongest, True, axis=1)
    a, b = np.nonzero(np.triu((kept | kept.T) & (strength > 0)))
    return Links(a, b, float(scale) * strength[a, b], modelled_by=model)
