"""Fitting methods. One that is listed here can be named in `fit`, and in a scenario's `[fit]`."""

from calibration.methods.abc_smc import Abc
from calibration.methods.base import Method
from calibration.methods.if2 import If2
from calibration.methods.mle import Mle
from calibration.methods.nuts import Nuts
from calibration.methods.pmmh import Pmmh
from epimodels.support.errors import check_known

METHODS: dict[str, type[Method]] = {method.name: method for method in (Mle, Nuts, Abc, If2, Pmmh)}


def named(method: str | Method) -> Method:
    """A name stands for the method with its usual settings."""
    if isinstance(method, Method):
        return method
    check_known("method", method, METHODS)
    return METHODS[method]()
