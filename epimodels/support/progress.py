"""Progress bars on standard error, for work that lasts more than a moment."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_quiet = ContextVar("quiet", default=False)


@contextmanager
def quiet(enabled: bool = True) -> Iterator[None]:
    """Hide the progress bars inside a `with` block. Warnings still show.

    Args:
        enabled: With False, the block changes nothing.

    Returns:
        A context manager, as in `with quiet()`.
    """
    token = _quiet.set(enabled or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


def announce(stage: str) -> None:
    """Name the stage that a command has reached."""
    if not _quiet.get():
        tqdm.write(stage, file=sys.stderr)


@contextmanager
def bar(label: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the amount of work just finished."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm(
        desc=label,
        total=total,
        disable=_quiet.get(),
        delay=1 if watched else 10,
        mininterval=0.2 if watched else 10,
        leave=False,
        bar_format="{desc} {percentage:3.0f}% |{bar:30}| {elapsed}, {remaining} left",
    ) as meter:
        yield meter.update
