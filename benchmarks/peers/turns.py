"""How a peer's script takes its turns: one for each line that it reads."""

import json
import sys
from collections.abc import Callable, Iterator
from typing import Any


def serve(turns: Callable[..., Iterator[tuple[float, Any]]]) -> None:
    """`turns` takes the benchmark's settings, and yields the seconds and the answer of each."""
    each = turns(**json.loads(sys.argv[1]))
    print("\nanswer: null", flush=True)
    for _ in sys.stdin:
        print(f"\nanswer: {json.dumps(next(each))}", flush=True)
