"""How large things may be, and whether a run will fit in memory."""

import contextlib
import os
import re
from pathlib import Path

import psutil

from epimodels.support.errors import InputError

MAX_SCENARIO_BYTES = 10**7
MAX_FILE_BYTES = 10**9
MAX_EXPANDED_BYTES = 2 * 10**9
MAX_CELLS = 5 * 10**7

_MEMORY_VARIABLE = "SURTO_MEMORY_GB"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A result is held once, and its means, totals and files need about as much again.
_RESULT_COPIES = 2


def in_bytes(size: float) -> str:
    for unit in "bytes", "kB", "MB", "GB", "TB":
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def memory_limit() -> float:
    """The bytes that a run may plan on: the least of the machine's and its container's memory."""
    if given := os.environ.get(_MEMORY_VARIABLE):
        if not re.fullmatch(r"\d*\.?\d+", given):
            raise InputError(f"{_MEMORY_VARIABLE} is '{given}'. Set it to a number, such as 16.")
        return float(given) * 1e9
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit for limit in own if limit > 0]
    return min(limits)


def check_memory(count: int, bytes_each: float, what: str, mend: str) -> None:
    """Refuse `count` of `what` before they are allocated, saying how many would fit."""
    if count * bytes_each > (limit := memory_limit()):
        raise InputError(
            f"{count:,} {what} need about {in_bytes(count * bytes_each)} of memory, and there is "
            f"{in_bytes(limit)}. About {_rounded_down(limit / bytes_each):,} would fit. {mend}"
        )


def check_result(replicates: int, days: int, daily_values: int, working_bytes: int = 0) -> None:
    """Refuse a run whose result, with `daily_values` numbers a day, would not fit in memory."""
    limit, daily = memory_limit(), 8 * _RESULT_COPIES * daily_values
    each = (days + 1) * daily
    if working_bytes + replicates * each <= limit:
        return
    room = 0.8 * limit - working_bytes  # a margin, so that what is offered does fit
    if room >= each:
        mend = f"About {_rounded_down(room / each):,} replicates would fit, or `keep` fewer series."
    elif room >= 2 * daily:
        mend = f"One replicate of about {_rounded_down(room / daily - 1):,} days would fit."
    else:
        mend = (
            f"About {0.8 * limit / (working_bytes + each):.1%} of these agents or places would fit."
        )
    raise InputError(
        f"{replicates:,} replicate(s) of {days:,} days need about "
        f"{in_bytes(working_bytes + replicates * each)} of memory, and there is "
        f"{in_bytes(limit)}. {mend}"
    )


def _rounded_down(count: float) -> int:
    step = 10 ** max(0, len(str(int(count))) - 2)
    return int(count) // step * step
