"""The perturbations of iterated filtering: each particle's unknowns take a random walk."""

from typing import Any

import equinox as eqx
import jax

from calibration.problem.unknowns import BY_PLACE, Unknowns
from epimodels.support import elementary

# Of a block's gap from all blocks' mean, the share that closes at each stop.
_PULL = 0.1


def reflected(points: Any, bounded: Any) -> Any:
    """Folded back between 0 and 1. NumPy in gives NumPy out."""
    return points.__array_namespace__().where(bounded, abs((points + 1) % 2 - 1), points)


class RandomWalk(eqx.Module):
    """Points are `[block, coordinate, particle]`. Each block walks by itself, and is drawn towards
    the others (Ionides, Ning and Wheeler, 2022)."""

    unknowns: Unknowns
    first_step: jax.Array  # [coordinate]: the standard deviation before day 0
    step: jax.Array  # and after each stop

    def moved(self, points: jax.Array, sd: jax.Array, key: jax.Array) -> jax.Array:
        if len(points) > 1:
            means = points.mean(-1, keepdims=True)
            points += _PULL * (means.mean(0) - means)
        shocks = elementary.normal_quantile(jax.random.uniform(key, points.shape))
        return reflected(points + sd[:, None] * shocks, self.unknowns.axes.bounded[:, None])

    def values(self, point: jax.Array, of_place: jax.Array) -> dict[str, jax.Array]:
        """Of one particle's `[block, coordinate]`."""
        by_block = self.unknowns.values(point)
        values = {name: each[0] for name, each in by_block.items()}
        if len(point) > 1:
            values |= {name + BY_PLACE: each[of_place] for name, each in by_block.items()}
        return values

    def log_priors(self, points: jax.Array) -> Any:
        """`[block, particle]`: each block's share."""
        if not self.unknowns.priors:
            return 0
        return jax.vmap(jax.vmap(self.unknowns.log_prior, 1))(points) / len(points)
