"""Which method fits each engine, so that the ODE and a random engine are fitted alike."""

from typing import NamedTuple

from calibration.methods import named
from calibration.methods.base import Method
from calibration.methods.if2 import If2
from calibration.methods.mle import Mle
from calibration.methods.nuts import Nuts
from calibration.methods.pmmh import Pmmh


class Methods(NamedTuple):
    ode: Method
    random: Method


def counterparts(method: str | Method) -> Methods:
    """The method on its own side, and on the other the one that finds the same thing."""
    match method := named(method):
        case Mle():
            return Methods(method, If2(profile=False))
        case If2():
            return Methods(Mle(), method)
        case Nuts():
            return Methods(method, Pmmh())
        case Pmmh():
            return Methods(Nuts(), method)
    return Methods(method, method)
