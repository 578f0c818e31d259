"""A parameter's random drift."""

from dataclasses import dataclass

from epimodels.language.flows import Rate
from epimodels.support.arguments import is_number, real_number
from epimodels.support.errors import InputError


@dataclass(frozen=True)
class Drift:
    """A random wandering of a parameter from day to day, for a setup's `drift`.

    It multiplies the parameter, after any `Change`, by `exp(x)`, so the parameter's own value is
    the median. `x` is an Ornstein-Uhlenbeck process that starts at 0 and holds through each day.
    Each place has its own, which its strata share. Results gain the factor, as `beta_drift` for
    `beta`. The ODE leaves it out, with a warning.

    Args:
        sd: The standard deviation of `x` in the long run, as a number or an expression.
        memory: The days in which the correlation of `x` falls to 1/e, as a number or an expression.
        tails: For rare large shocks, the degrees of freedom of Student's t, as a number above 2 or
            an expression. With None, the shocks are normal. Either way their variance is 1.
    """

    sd: Rate
    memory: Rate
    tails: Rate | None = None

    def __post_init__(self) -> None:
        for name in "sd", "memory":
            if not isinstance(value := getattr(self, name), str):
                real_number(f"a drift's {name}", value)
        if is_number(self.tails) and not self.tails > 2:
            raise InputError(
                f"a drift's tails must be above 2, or its shocks have no variance; "
                f"not {self.tails}."
            )
