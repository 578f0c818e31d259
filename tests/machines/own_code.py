"""A user's loops, about the size that the small-loop threshold touches. Prints a digest of each.

Any arguments are modules to import first.
"""

import hashlib
import importlib
import sys

for module in sys.argv[1:]:
    importlib.import_module(module)

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402


def square(x):
    return x[:16].reshape(4, 4) + 4 * jnp.eye(4, dtype=x.dtype)


def doubled_on_host(x):
    return jax.pure_callback(lambda a: np.asarray(a) * 2, jax.ShapeDtypeStruct(x.shape, x.dtype), x)


BODIES = {
    "sine": lambda x, n: jnp.sin(x),
    "sum": lambda x, n: x / x.sum(),
    "running sum": lambda x, n: jnp.cumsum(x) / len(x),
    "softmax": lambda x, n: jax.nn.softmax(x),
    "erf": lambda x, n: jax.scipy.special.erf(x),
    "sort": lambda x, n: jnp.sort(jnp.cos(9 * x)),
    "top": lambda x, n: x + jax.lax.top_k(x, 3)[0].mean(),
    "scatter": lambda x, n: x.at[jnp.arange(len(x)) // 3].add(x),
    "gather": lambda x, n: x[(7 * jnp.arange(len(x)) + n) % len(x)],
    "Fourier": lambda x, n: jnp.fft.fft(x).real / len(x),
    "product": lambda x, n: (x.reshape(-1, 4) @ square(x)).ravel() / 9,
    "solve": lambda x, n: jnp.linalg.solve(square(x), x.reshape(4, -1)).ravel(),
    "convolution": lambda x, n: jnp.convolve(x, x[:3], "same"),
    "choice": lambda x, n: jax.lax.cond(n % 2 == 0, jnp.sin, jnp.tanh, x),
    "barrier": lambda x, n: jax.lax.optimization_barrier(x * x) + 1e-3,
    "checkpoint": lambda x, n: jax.grad(lambda y: jax.checkpoint(jnp.sin)(y * y).sum())(x),
    "normal": lambda x, n: x + jax.random.normal(jax.random.key(n), x.shape, x.dtype),
    "callback": lambda x, n: doubled_on_host(x),
}

for name, body in BODIES.items():
    for size in 64, 1024:
        for dtype in "float32", "float64":
            start = jnp.linspace(0.1, 1, size, dtype=dtype)
            end = jax.jit(lambda x, body=body: jax.lax.fori_loop(0, 5, lambda n, y: body(y, n), x))(
                start
            )
            print(name, size, dtype, hashlib.sha256(np.asarray(end).tobytes()).hexdigest())
