"""How the rates of *Aedes aegypti* follow the temperature, per day and in °C."""

import jax
from jax.typing import ArrayLike

from epimodels.language.expressions import parse

SOURCE = "commonly credited to Yang et al. 2009; not checked against it"
# Adult mortality has no data below 10.5 °C, and the emergence law fits poorly above 30 °C.
TRUSTED = (10.5, 30.0)


def _polynomial(*coefficients: float) -> str:
    """In `temperature`, from the constant term up. A curve can dip below 0; a rate cannot."""
    powers = ["", " * temperature", *(f" * temperature**{n}" for n in range(2, len(coefficients)))]
    terms = " + ".join(f"{c:g}{power}" for c, power in zip(coefficients, powers, strict=True))
    return f"max(0, {terms.replace('+ -', '- ')})"


# Expressions over the parameter `temperature`, under the names that Pinho's model gives the rates.
LAWS = {
    "delta": "(temperature >= 11.62) * (temperature <= 37.21) * "
    + _polynomial(-5.4, 1.8, -0.2124, 1.015e-2, -1.515e-4),
    "mu_a": _polynomial(2.13, -0.3797, 2.457e-2, -6.778e-4, 6.794e-6),
    "gamma_m": _polynomial(
        0.131, -5.723e-2, 1.164e-2, -1.341e-3, 8.723e-5, -3.017e-6, 5.153e-8, -3.42e-10
    ),
    "mu_m": _polynomial(0.8692, -0.159, 1.116e-2, -3.408e-4, 3.809e-6),
    "theta_m": "1 / (4 + exp(5.15 - 0.123 * temperature))",
}


def mosquito_rates(temperature: ArrayLike) -> dict[str, jax.Array]:
    """Evaluate the mosquito's rates in the model `pinho_temperature` at given temperatures.

    The laws are trusted from 10.5 to 30 °C, which this function does not check. One that dips below
    0 gives 0. It works under `jax.jit` and `jax.grad`.

    Args:
        temperature: One temperature or an array of them, in °C.

    Returns:
        A dict of rates per day, each in the shape of `temperature`. They are `delta` (eggs laid by
        one female), `mu_a` (death in the aquatic stage), `gamma_m` (emergence of adults), `mu_m`
        (death of adults) and `theta_m` (the end of incubation in mosquitoes).
    """
    return {name: parse(law).evaluate({"temperature": temperature}) for name, law in LAWS.items()}
