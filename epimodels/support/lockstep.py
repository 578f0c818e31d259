"""Runs a function of small arrays for many runs at once, with each element a vector of its own.

Under `vmap`, a step is mostly picks and stacks of a few rows, and XLA's CPU code for those is not
vectorised. Here they are settled while tracing, and only arithmetic on whole vectors is compiled.
The function is the engine's own, and the answers are those of `vmap`.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from epimodels.support import random_keys
from epimodels.support.fusion import computed_once

_ELEMENTWISE = (
    "abs add add_any and bitcast_convert_type ceil clamp convert_element_type copy cos div eq "
    "erf_inv exp expm1 floor ge gt integer_pow is_finite le log log1p lt max min mul ne neg not or "
    "pow rem round rsqrt select_n shift_left shift_right_arithmetic "
    "shift_right_logical sign sin sqrt square stop_gradient sub tanh xor"
)
_ARITHMETIC = frozenset(_ELEMENTWISE.split())
# These only move elements: those of every operand, or those at these positions.
_MOVES: dict[str, tuple[int, ...] | None] = {
    **dict.fromkeys(["broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "slice", "split"]),
    **dict.fromkeys(["squeeze", "stack", "tile", "transpose", "unstack"]),
    "gather": (0,),
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "scatter": (0, 2),
}
_REDUCTIONS = {
    "reduce_sum": jax.lax.add,
    "reduce_max": jax.lax.max,
    "reduce_min": jax.lax.min,
    "reduce_and": jax.lax.bitwise_and,
    "reduce_or": jax.lax.bitwise_or,
}
# Where each kind of call keeps its function.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}
_MOST_UNROLLED, _MOST_ELEMENTS = 16, 512
_BYTES_A_RUN = 256  # that a step touches, at least


class _TooLarge(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Apart:
    """An array that differs between runs. An element is a vector over them, or one number.

    That of a key is its word.
    """

    elements: np.ndarray


def _array(elements: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    if len(elements) > _MOST_ELEMENTS:
        raise _TooLarge
    return np.fromiter(elements, object, len(elements)).reshape(shape)


def _is_known(value: Any) -> bool:
    return not isinstance(value, _Apart | jax.core.Tracer)


def _dtype(variable: Any) -> Any:
    return variable.aval.dtype


def _is_key(array: Any) -> bool:
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def _elements(value: Any) -> np.ndarray:
    if isinstance(value, _Apart):
        return value.elements
    if np.size(value) > _MOST_ELEMENTS:
        raise _TooLarge
    value = random_keys.words_of(value) if _is_key(value) else value
    if not np.ndim(value):
        return _array([value], ())
    value = np.asarray(value) if _is_known(value) else value
    return _array([value[at] for at in np.ndindex(value.shape)], value.shape)


def _apart(runs_last: jax.Array) -> _Apart:
    shape = runs_last.shape[:-1]
    runs_last = random_keys.words_of(runs_last) if _is_key(runs_last) else runs_last
    if np.prod(shape) > _MOST_ELEMENTS:
        raise _TooLarge
    return _Apart(_array([runs_last[at] for at in np.ndindex(shape)], shape))


def _now(equation: Any, operands: Sequence[Any]) -> Any:
    with jax.ensure_compile_time_eval():
        return equation.primitive.bind(*operands, **equation.params)


def _reached(jaxpr: Any, marked: Sequence[bool]) -> list[bool]:
    """The results that may follow from the marked operands."""
    found = {name for name, mark in zip(jaxpr.invars, marked, strict=True) if mark}
    for equation in jaxpr.eqns:
        if any(not isinstance(name, Literal) and name in found for name in equation.invars):
            found.update(equation.outvars)
    return [not isinstance(name, Literal) and name in found for name in jaxpr.outvars]


@dataclass(frozen=True)
class _Interpreter:
    runs: int
    quicker: Mapping[str, Callable[..., jax.Array]]

    def vector(self, element: Any) -> jax.Array:
        return element if np.ndim(element) else jax.lax.broadcast(element, (self.runs,))

    def _kept(self, element: Any) -> Any:
        """Worked out once, and not again wherever it is used."""
        return computed_once(element, _BYTES_A_RUN * self.runs) if np.ndim(element) else element

    def joined(self, value: Any, kind: Any) -> jax.Array:
        """With the runs along the last axis."""
        if not isinstance(value, _Apart):
            return jnp.broadcast_to(jnp.expand_dims(value, -1), (*np.shape(value), self.runs))
        rows = [self.vector(each) for each in value.elements.flat]
        # Behind a barrier, so that their arithmetic is not drawn into the copy.
        rows = [*map(self._kept, rows)] if len(rows) > 1 else rows
        whole = jnp.stack(rows).reshape(*value.elements.shape, self.runs)
        return random_keys.keys_of(whole) if _is_key(kind) else whole

    def call(self, closed: Any, operands: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *operands], strict=True)
        )

        def read(name: Any) -> Any:
            return np.asarray(name.val, _dtype(name)) if isinstance(name, Literal) else values[name]

        for equation in jaxpr.eqns:
            found = self._apply(equation, [*map(read, equation.invars)])
            found = found if equation.primitive.multiple_results else [found]
            values.update(zip(equation.outvars, found, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _apply(self, equation: Any, operands: list[Any]) -> Any:
        primitive, params = equation.primitive, equation.params
        name, differs = primitive.name, any(isinstance(each, _Apart) for each in operands)
        bind = functools.partial(primitive.bind, **params)
        if differs and name == "jit" and params["name"] in self.quicker:
            return [self._by_element(self.quicker[params["name"]], operands)]
        if name in _CALLS and (differs or name != "jit" or all(map(_is_known, operands))):
            return self.call(params[_CALLS[name]], operands)
        if not differs:
            # Positions and masks must be known, for picks to be settled.
            kinds = map(_dtype, equation.outvars)
            is_index = all(np.dtype(bool) == k or jnp.issubdtype(k, np.integer) for k in kinds)
            is_settled = is_index and all(map(_is_known, operands))
            return _now(equation, operands) if is_settled else bind(*operands)
        if name == "select_n" and _is_known(operands[0]):
            which, *cases = np.broadcast_arrays(
                np.asarray(operands[0]), *map(_elements, operands[1:])
            )
            return _Apart(
                _array([cases[int(which[at])][at] for at in np.ndindex(which.shape)], which.shape)
            )
        if name in _ARITHMETIC:
            found = self._by_element(self.quicker.get(name, bind), operands)
            # XLA takes this one for cheap.
            return self._by_element(self._kept, [found]) if name == "expm1" else found
        if name in _MOVES and (moved := self._moved(equation, operands)) is not None:
            return moved
        if name in _REDUCTIONS and operands[0].elements.size:
            return self._reduced(_REDUCTIONS[name], operands[0].elements, params["axes"])
        if name == "random_fold_in":
            words = self._by_element(self._kept, operands[:1])
            return self._by_element(random_keys.folded_word, [words, operands[1]])
        if name == "random_bits":
            shape, width = params["shape"], params["bit_width"]
            positions = range(math.prod(shape))
            keys = _elements(
                self._by_element(self._kept, operands) if positions[1:] else operands[0]
            )
            drawn = [random_keys.bits_of_word(w, n, width) for w in keys.flat for n in positions]
            return _Apart(_array(drawn, keys.shape + shape))
        if name == "while":
            return self._while(params, operands)
        if name == "scan" and 0 < params["length"] <= _MOST_UNROLLED and not params["reverse"]:
            return self._unrolled(equation, operands)
        axes = [-1 if isinstance(each, _Apart) else None for each in operands]
        whole = [
            self.joined(each, name.aval) if isinstance(each, _Apart) else each
            for each, name in zip(operands, equation.invars, strict=True)
        ]
        return jax.tree.map(_apart, jax.vmap(bind, axes, -1)(*whole))

    def _by_element(self, function: Callable[..., Any], operands: Sequence[Any]) -> _Apart:
        arrays, done = np.broadcast_arrays(*map(_elements, operands)), {}

        def once(*own: Any) -> Any:
            if (identity := tuple(map(id, own))) not in done:
                done[identity] = function(
                    *(map(self.vector, own) if any(map(np.ndim, own)) else own)
                )
            return done[identity]

        shape = arrays[0].shape
        return _Apart(_array([once(*(a[at] for a in arrays)) for at in np.ndindex(shape)], shape))

    def _moved(self, equation: Any, operands: list[Any]) -> Any:
        """Makes the same move on the elements' numbers. None if its positions are not known."""
        carried = _MOVES[equation.primitive.name] or range(len(operands))
        pool: list[Any] = []
        numbered = list(operands)
        for position, operand in enumerate(operands):
            if position not in carried and not _is_known(operand):
                return None
        for position in carried:
            own = _elements(operands[position])
            numbered[position] = len(pool) + np.arange(own.size, dtype=np.int32).reshape(own.shape)
            pool += own.flat
        may_fill = equation.params.get("mode") == jax.lax.GatherScatterMode.FILL_OR_DROP
        if may_fill and "fill_value" in equation.params:  # which no number stands for
            return None
        found = jax.tree.map(np.asarray, _now(equation, numbered))
        return jax.tree.map(lambda at: _Apart(_array([pool[n] for n in at.flat], at.shape)), found)

    def _reduced(self, combine: Callable[..., Any], elements: np.ndarray, axes: Any) -> _Apart:
        first = np.moveaxis(elements, axes, range(len(axes)))
        rows = first.reshape(-1, *first.shape[len(axes) :])
        parts = [_Apart(rows[n, ...]) for n in range(len(rows))]
        return functools.reduce(lambda *pair: self._by_element(combine, pair), parts)

    def _unrolled(self, equation: Any, operands: list[Any]) -> list[Any]:
        body, sliced = equation.params["jaxpr"], []
        for outer, inner in (
            (equation.invars, body.jaxpr.invars),
            (equation.outvars, body.jaxpr.outvars),
        ):
            sliced.append(sum(a.aval.ndim > b.aval.ndim for a, b in zip(outer, inner, strict=True)))
        kept, first_row = len(equation.outvars) - sliced[1], len(operands) - sliced[0]
        constants, carry = operands[: first_row - kept], operands[first_row - kept : first_row]
        results = []
        for turn in range(equation.params["length"]):
            rows = [
                _Apart(each.elements[turn, ...]) if isinstance(each, _Apart) else each[turn]
                for each in operands[first_row:]
            ]
            found = self.call(body, [*constants, *carry, *rows])
            carry = found[:kept]
            results.append([*map(_elements, found[kept:])])
        return [*carry, *(_Apart(np.stack(each)) for each in zip(*results, strict=True))]

    def _while(self, params: Mapping[str, Any], operands: list[Any]) -> list[Any]:
        """A run whose loop has ended stands still while the others go on."""
        test, body = params["cond_jaxpr"], params["body_jaxpr"]
        cuts = np.cumsum([params["cond_nconsts"], params["body_nconsts"]])
        for_test, for_body, first = operands[: cuts[0]], operands[slice(*cuts)], operands[cuts[1] :]

        def differing(values: Sequence[Any]) -> list[bool]:
            return [isinstance(each, _Apart) for each in values]

        differs, before = differing(first), None
        while differs != before:
            before, [ends_apart] = differs, _reached(test.jaxpr, differing(for_test) + differs)
            after = _reached(body.jaxpr, differing(for_body) + differs)
            differs = [a or b or ends_apart for a, b in zip(before, after, strict=True)]

        def packed(values: Sequence[Any]) -> list[Any]:
            pairs = zip(values, differs, strict=True)
            return [[*map(self.vector, _elements(v).flat)] if own else v for v, own in pairs]

        def unpacked(carry: Sequence[Any]) -> list[Any]:
            each = zip(carry, differs, body.out_avals, strict=True)
            return [_Apart(_array(v, aval.shape)) if own else v for v, own, aval in each]

        def goes_on(carry: Sequence[Any]) -> Any:
            return _elements(self.call(test, for_test + unpacked(carry))[0])[()]

        def turn(carry: Any) -> Any:
            now = packed(self.call(body, for_body + unpacked(carry)))
            if not ends_apart:
                return now
            return jax.tree.map(functools.partial(jax.lax.select, goes_on(carry)), now, carry)

        return unpacked(jax.lax.while_loop(lambda c: jnp.any(goes_on(c)), turn, packed(first)))


def in_lockstep(
    function: Callable[[Any], Any],
    runs: Any,
    quicker: Mapping[str, Callable[..., jax.Array]] = {},
) -> Any:
    """`function` of each run, where every array of `runs` and of the result has them last.

    Args:
        quicker: By the name of an elementwise primitive or jitted function, a form of it that
            gains from seeing a whole vector.
    """
    leaves = jax.tree.leaves(runs)
    one = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[:-1], array.dtype), runs)
    closed, result = jax.make_jaxpr(function, return_shape=True)(one)
    interpreter = _Interpreter(leaves[0].shape[-1], quicker)
    try:
        found = interpreter.call(closed, [*map(_apart, leaves)])
    except _TooLarge:
        return jax.vmap(function, -1, -1)(runs)
    joined = map(interpreter.joined, found, closed.out_avals)
    return jax.tree.unflatten(jax.tree.structure(result), joined)
