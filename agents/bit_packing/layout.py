"""An agent is one word: named bit fields, read and written with masks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.support.errors import InputError, listed, unknown


class Field(NamedTuple):
    """A request for room in the word."""

    name: str
    values: int  # how many distinct ones it must hold
    usual_width: int = 0  # taken when the word has room to spare

    @property
    def width(self) -> int:
        return (max(self.values, 1) - 1).bit_length()


@dataclass(frozen=True)
class Layout:
    """Where each of an agent's fields lies in its word of 32 or 64 bits.

    The layout of a run is `engine.prepare(setup).layout`.

    Args:
        widths: A `(name, width)` pair for each field, from the lowest bit up. Widths are in bits,
            and may add up to 64 at most.
    """

    widths: tuple[tuple[str, int], ...]

    def __post_init__(self) -> None:
        if self.bits > 64:
            needs = listed(f"{name} {width}" for name, width in self.widths)
            raise InputError(
                f"an agent would need {self.bits} bits ({needs}), and a word holds 64. "
                "Use a smaller space or fewer states."
            )

    @classmethod
    def fit(cls, fields: Iterable[Field]) -> Self:
        """Usual widths if they fit in 32 bits, otherwise the fewest bits that will do."""
        fields = list(fields)
        widths = [max(field.width, field.usual_width) for field in fields]
        if sum(widths) > 32:
            widths = [field.width for field in fields]
        return cls(tuple((field.name, width) for field, width in zip(fields, widths, strict=True)))

    @property
    def bits(self) -> int:
        """The number of bits that the fields take together."""
        return sum(width for _, width in self.widths)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The word's NumPy type, which is `uint32` if the fields fit and `uint64` otherwise."""
        return np.dtype(np.uint32 if self.bits <= 32 else np.uint64)

    def span(self, name: str) -> tuple[int, int]:
        """Find where a field lies in the word.

        Args:
            name: The field, such as `"state"`.

        Returns:
            Its offset from the lowest bit and its width, both in bits.
        """
        offset = 0
        for field, width in self.widths:
            if field == name:
                return offset, width
            offset += width
        raise unknown("field", name, dict(self.widths))

    def get(self, words: jax.Array, name: str) -> jax.Array:
        """Read a field inside a kernel, as int32."""
        offset, width = self.span(name)
        return ((words >> offset) & self.dtype.type(2**width - 1)).astype(jnp.int32)

    def set(self, words: Any, **values: Any) -> Any:
        """Write fields inside a kernel, where the values are known to fit."""
        for name, value in values.items():
            offset, width = self.span(name)
            if width:
                others = ~self.dtype.type((2**width - 1) << offset)
                words = (words & others) | (value.astype(self.dtype) << offset)
        return words

    def pack(self, words: Any = 0, /, **values: Any) -> np.ndarray:
        """Write values into the fields of words.

        Args:
            words: A word or an array of them. The fields that are not named keep their values.
            **values: A whole number or an array for each field to write, as in `state=2`. A value
                too wide for its field is refused.

        Returns:
            The new words, of the type `dtype`.
        """
        arrays = {name: np.asarray(value) for name, value in values.items()}
        for name, array in arrays.items():
            width = self.span(name)[1]
            if (bad := (array < 0) | (array >= 2**width) | (array % 1 != 0)).any():
                raise InputError(
                    f"{name} = {array[bad].flat[0]} does not fit in {width} bits. "
                    f"Give a whole number from 0 to {2**width - 1}."
                )
        return self.set(self._words(words), **arrays)

    def unpack(self, words: Any) -> dict[str, np.ndarray]:
        """Read every field of words.

        Args:
            words: A word or an array of them.

        Returns:
            A dict from each field's name to its values, in the shape of `words`.
        """
        words = self._words(words)
        return {name: np.asarray(self.get(words, name)) for name, _ in self.widths}

    def _words(self, words: Any) -> Any:
        array = np.asarray(words)
        if array.dtype.kind not in "iu" or (array < 0).any() or (array > 2**self.bits - 1).any():
            raise InputError(f"words must be whole numbers of at most {self.bits} bits.")
        return array.astype(self.dtype)
