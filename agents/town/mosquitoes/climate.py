"""How temperature sets the pace of a mosquito's life. Temperatures are daily means in °C."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epimodels.catalogue.temperature import mosquito_rates

# A model's own rates are taken to hold at this temperature.
REFERENCE = 25.0
LONGEST_AQUATIC = 48
# Beyond their data the polynomials soar, so they are held at its edge.
_MEASURED = (10.5, 33.4)


def maturation_days(temperature: Any) -> Any:
    """From a blood meal to ripe eggs: Fabiano's equation 6.1."""
    return 3 + abs(temperature - 21) / 5


def aquatic_days(temperature: Any) -> Any:
    """From egg to adult: Fabiano's equation 6.2."""
    return jnp.minimum(8 + abs(temperature - 25), LONGEST_AQUATIC)


class Pace(NamedTuple):
    """Rates as multiples of those at the reference temperature."""

    fertility: jax.Array
    larval_death: jax.Array
    adult_death: jax.Array
    incubation: jax.Array


def pace(temperature: Any) -> Pace:
    usual, now = mosquito_rates(REFERENCE), mosquito_rates(temperature)
    held = mosquito_rates(jnp.clip(temperature, *_MEASURED))
    laws = (now, "delta"), (held, "mu_a"), (held, "mu_m"), (now, "theta_m")
    return Pace(*(rates[name] / usual[name] for rates, name in laws))


def usual_larval_death() -> jax.Array:
    return mosquito_rates(REFERENCE)["mu_a"]
