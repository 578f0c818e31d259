"""A parameter's random drift."""

from dataclasses import dataclass

from epimodels.language.flows import Rate
from epimodels.support.arguments import is_number, real_number
from epimodels.support.errors import InputError


@dataclass(frozen=True)
class Drift:
    """Multiplies a parameter by `exp(x)`, where `x` wanders from day to day and reverts to 0.

    It is an Ornstein-Uhlenbeck process, seen each morning. Any number may be an expression.

    Args:
        sd: The standard deviation of `x` in the long run.
        memory: The days in which its correlation falls to 1/e.
        tails: For rare large shocks, the degrees of freedom of Student's t. By default they are
            normal.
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
