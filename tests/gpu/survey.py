"""Compiles calls for an A100, and reads the programs: python -m tests.gpu.survey [AGENTS]

Each call has a process of its own, as the compiler may abort it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.gpu import a100
from tests.gpu.reading import Program

ROOT = Path(__file__).parents[2]
COMPILER = ROOT / ".venv-cuda"


def surveyed(name, agents, flags=""):
    """The finished process. Its last line is the facts of each program, as JSON."""
    assert COMPILER.is_dir(), "the GPU compiler is missing. Run: make test-gpu"
    code = f"from tests.gpu import survey; survey.report({name!r}, {agents})"
    paths = os.pathsep.join(map(str, (ROOT, COMPILER)))
    own = {"PYTHONPATH": paths, "XLA_FLAGS": flags, "JAX_ENABLE_COMPILATION_CACHE": "0"}
    words = [sys.executable, "-c", code]
    return subprocess.run(words, env=os.environ | own, capture_output=True, text=True, check=False)


def facts(name, agents):
    done = surveyed(name, agents)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])


def report(name, agents):
    compiled = a100.pretend()
    from tests.gpu.calls import CALLS

    claimed = CALLS[name](agents)
    programs = [Program(each.as_text()) for each in compiled]
    main = max(programs, key=Program.bytes_moved)
    sizes = [each.memory_analysis() for each in compiled]
    found = {
        "launches": len(main.launches()),
        "bytes_moved": main.bytes_moved(),
        "memory": max(
            each.argument_size_in_bytes
            + each.output_size_in_bytes
            + each.temp_size_in_bytes
            - each.alias_size_in_bytes
            for each in sizes
        ),
        "memory_claimed": claimed,
        "serial_loops": sum(len(each.serial_loops(agents)) for each in programs),
        "float64_by_agent": sum(len(each.float64_by_agent(agents)) for each in programs),
    }
    print(json.dumps(found))


def main(agents=10**6):
    from tests.gpu.calls import BY_AGENT

    print("| Agents | Launches | Bytes moved | Bytes held |\n|---|---|---|---|")
    for name in (name for name in BY_AGENT if "batch" not in name):
        found = facts(name, agents)
        each = [f"{found[key] / agents:.0f}" for key in ("bytes_moved", "memory")]
        print(f"| {name} | {found['launches']} | {' | '.join(each)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
