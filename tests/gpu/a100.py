"""Makes a process with no GPU behave as one with an A100, as far as compiling goes.

Surto is told that its device is a GPU. Each jitted function that is then called is compiled for the
A100, with its own options, and runs on the CPU so that the call can go on.
"""

import os
import sys

# Without these the compiler would ask a real device. It reads them as JAX starts.
ENVIRONMENT = {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
FLAGS = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"

DATA_SHEET = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.11,
    "device_memory_size": 79 * 10**9,
    "cuda_compute_capability": "{ major: 8 }",
}


def pretend():
    """Call before importing surto. Returns a list that gains each compiled program's facts."""
    assert "jax" not in sys.modules
    os.environ.update(ENVIRONMENT, XLA_FLAGS=f"{os.environ.get('XLA_FLAGS', '')} {FLAGS}")
    import jax

    compiled, jit = [], jax.jit

    def also_for_a100(function, **options):
        return _Twice(function, jit(function, **options), options, jit, compiled)

    jax.jit = lambda function=None, **options: (
        also_for_a100(function, **options) if function else lambda f: also_for_a100(f, **options)
    )
    from epimodels.support import machines

    machines.local_platform = lambda: "gpu"
    machines.device_memory = lambda: DATA_SHEET["device_memory_size"]
    return compiled


class _Twice:
    def __init__(self, function, on_cpu, options, jit, compiled):
        self.function, self.on_cpu, self.options, self.jit = function, on_cpu, options, jit
        self.compiled, self.seen = compiled, set()

    def __getattr__(self, name):
        return getattr(self.on_cpu, name)

    def __get__(self, instance, owner):
        return self if instance is None else lambda *a, **k: self(instance, *a, **k)

    def __call__(self, *arguments, **keywords):
        import jax

        if jax.core.trace_ctx.is_top_level():
            gpu = _sharding()

            def placed(leaf):
                if not isinstance(leaf, jax.Array) and not hasattr(leaf, "__array_interface__"):
                    return leaf
                kind = jax.typeof(leaf)
                return jax.ShapeDtypeStruct(
                    kind.shape, kind.dtype, sharding=gpu, weak_type=kind.weak_type
                )

            static = self.options.get("static_argnums", ())
            static = (static,) if isinstance(static, int) else static
            shapes = [
                a if i in static else jax.tree.map(placed, a) for i, a in enumerate(arguments)
            ]
            lowered = self.jit(self.function, **self.options, out_shardings=gpu).lower(
                *shapes, **keywords
            )
            if (text := lowered.as_text()) not in self.seen:
                self.seen.add(text)
                self.compiled.append(lowered.compile())
        return self.on_cpu(*arguments, **keywords)


def _sharding():
    import jax
    from jax.experimental import topologies

    facts = " ".join(f"{name}: {value}" for name, value in DATA_SHEET.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "A100"'
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])
