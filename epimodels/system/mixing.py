"""Who meets whom among the hosts' strata: one contact matrix, or layers that add up."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.plan import Layer
from epimodels.expansion.stratification import Stratification
from epimodels.language.expressions import Scope, by_stratum, divide
from epimodels.language.flows import Infection
from epimodels.language.model import Model

CONTACTS = "_contacts"  # `[layer, stratum, stratum]`
# `[stratum, stratum]`: 1 where two differ only on crossed axes that have no matrix.
_PEERS = "_peers"
_SMALL = 1024


def matrices(strata: Stratification) -> dict[str, np.ndarray]:
    """The values that `per_contact` reads; none where all mix alike."""
    hosts = strata.hosts
    if hosts is None or not hosts.has_contacts:
        return {}
    given = np.array([*hosts.layers.values()] if hosts.layers else [hosts.contacts])
    spare = strata.size - len(hosts)
    found = {CONTACTS: np.pad(given, ((0, 0), (0, spare), (0, spare)))}
    sorting = [(True, name) for name, axis in hosts.axes.items() if axis.has_contacts]
    if len(sorting) < len(hosts.axes):
        found[_PEERS] = strata.alike(frozenset(sorting))
    return found


def hosts_meet(model: Model) -> bool:
    """Whether any host infects another, so that contacts count."""
    infections = [flow for flow in model.flows if isinstance(flow, Infection)]
    return any({f.source, who} <= {*model.hosts} for f in infections for who, _ in f.by)


def per_contact(infectious: Any, people: Any, scope: Scope, layers: Sequence[str]) -> jax.Array:
    """`sum(contacts[i, j] * infectious[j] / people[j])`, for each i."""
    shares = divide(infectious, people @ scope[_PEERS] if _PEERS in scope else people)
    factors = [scope[name] for name in layers] or [jnp.ones(())]
    everywhere: Any = 0
    met: Any = 0
    for factor, matrix in zip(factors, scope[CONTACTS], strict=True):
        if by_stratum(factor):  # a contact takes two
            factor = jnp.minimum(factor[:, :, None], factor[:, None])
        elif factor.size > 1:
            met += factor * _times(matrix, shares)
            continue
        everywhere += factor * matrix
    return met + _times(everywhere, shares) if jnp.ndim(everywhere) else met


def contacts_key(layer: str) -> str:
    """The name under which a layer of groups keeps its `Averages.contacts`."""
    return f"{CONTACTS}_{layer}"


def in_layer(layer: Layer, infectious: Any, people: Any, scope: Scope) -> jax.Array:
    """`per_contact` for one layer of groups. In the community, `people` are all together."""
    factor = jnp.atleast_2d(scope[layer.name])
    met = jnp.minimum(factor[:, :, None], factor[:, None])
    if not layer.is_everyone:
        met = met * scope[contacts_key(layer.name)]
    shares = infectious if layer.per_contact else divide(infectious, people)
    return (met * shares[:, None]).sum(-1)


def _times(matrix: jax.Array, shares: jax.Array) -> jax.Array:
    """Small products are faster fused with their neighbours than handed to a library."""
    if matrix.size == matrix.shape[-1] ** 2 and len(shares) * matrix.size > _SMALL:
        return shares @ matrix.reshape(matrix.shape[-2:]).T
    return (shares[:, None] * matrix).sum(-1)
