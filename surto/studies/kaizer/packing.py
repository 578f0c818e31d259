"""The thesis's worked bit examples, and what packing saves."""

import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from agents import Agents, Layout
from agents.kernel.step import AgentKernel
from epimodels import Setup
from epimodels.support.compiling import program
from epimodels.support.random_keys import root_key
from surto.studies.study import Finding

_FIELDS = {"lot": (26, 6), "x": (17, 9), "y": (8, 9), "counter": (2, 6), "state": (0, 2)}
_WORD, _READS = 0xD0A8CB3A, (52, 84, 203, 14, 2)
_WRITES = {
    "lot": (15, 0x3CA8CB3A),
    "x": (391, 0xD30ECB3A),
    "y": (488, 0xD0A9E83A),
    "counter": (43, 0xD0A8CBAE),
    "state": (1, 0xD0A8CB39),
}


def bit_examples(layout: Layout) -> Iterator[Finding]:
    def same(what: str, published: str, obtained: str) -> Finding:
        return Finding(what, published, obtained, published == obtained, "equal")

    def spans(pairs: Any) -> str:
        return ", ".join(f"{offset}/{width}" for offset, width in pairs)

    names, fields = ", ".join(_FIELDS), layout.unpack(_WORD)
    yield same(
        f"Offset/width of {names}", spans(_FIELDS.values()), spans(map(layout.span, _FIELDS))
    )
    read = ", ".join(str(fields[name]) for name in _FIELDS)
    yield same(f"0x{_WORD:08X} reads", ", ".join(map(str, _READS)), read)
    for name, (value, word) in _WRITES.items():
        packed = int(layout.pack(_WORD, **{name: value}))
        yield same(f"Setting its {name} to {value}", f"0x{word:08X}", f"0x{packed:08X}")


@dataclass(frozen=True)
class Unpacked(Layout):
    """In place of a word, one int32 array for each field, as a plain program would keep them."""

    def get(self, words: Any, name: str) -> jax.Array:
        return words[name] if name in words else jnp.zeros_like(words["state"])

    def set(self, words: Any, **values: Any) -> Any:
        if not isinstance(words, dict):
            words = {name: words.astype(jnp.int32) for name, width in self.widths if width}
        return {name: values.get(name, old).astype(jnp.int32) for name, old in words.items()}


@dataclass(frozen=True)
class UnpackedAgents(Agents):
    """The same kernel and the same random numbers, so only the storage differs."""

    def prepare(self, setup: Setup) -> AgentKernel:
        kernel = super().prepare(setup)
        return dataclasses.replace(kernel, layout=Unpacked(kernel.layout.widths))


def _cost(setup: Setup, engine: Agents, seed: int) -> tuple[dict[str, Any], float, float]:
    """A run, its bytes for each agent, and its best time for one agent's step, in nanoseconds."""
    kernel, seconds = engine.prepare(setup), []
    # Not `epimodels.run`, which may answer a repeated run from its checkpoints.
    run = program(AgentKernel.trajectory)
    for _ in range(3):
        began = time.perf_counter()
        result, _ = jax.device_get(run(kernel, setup.days, root_key(seed)))
        seconds.append(time.perf_counter() - began)
    agents = jax.eval_shape(kernel.init, root_key(0)).inner
    size = sum(array.size * array.dtype.itemsize for array in jax.tree.leaves(agents))
    steps = kernel.size * setup.days * int(kernel.steps_per_day)
    return result, size / kernel.size, 1e9 * min(seconds) / steps


def against_unpacked(setup: Setup, engine: Agents, seed: int) -> Iterator[Finding]:
    plain = UnpackedAgents(**{f.name: getattr(engine, f.name) for f in dataclasses.fields(engine)})
    (ours, size, pace), (theirs, plain_size, plain_pace) = (
        _cost(setup, one, seed) for one in (engine, plain)
    )
    gap = max(float(abs(ours[name] - theirs[name]).max()) for name in ours)
    yield Finding("Largest gap between packed and unpacked runs", None, gap, gap == 0, "none")
    yield Finding("Bytes for an agent, packed", 4, size, size == 4, "equal")
    yield Finding("Bytes for an agent, unpacked", None, plain_size, None, "five 32-bit integers")
    for how, value in ("packed", pace), ("unpacked", plain_pace):
        yield Finding(
            f"Nanoseconds for an agent's step, {how}", None, value, None, "on this machine"
        )
