"""Installs the wheel as a user would, with no extras, and runs the starters and the demo.

python tools/try_install.py oldest   the lower bounds, on the oldest Python that surto allows
python tools/try_install.py newest   recent releases, on this machine's newest Python
python tools/try_install.py today    the same, with nothing pinned
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from surto.starters import STARTERS

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = (3, 11)
PINS = {"oldest": "constraints-oldest.txt", "newest": "constraints-newest.txt", "today": None}
# Text is ASCII unless the code says otherwise, which shows what Windows's code pages would break.
NO_UTF8 = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def pythons() -> dict[tuple[int, ...], Path]:
    """Each Python that runs, on the path or under pyenv, by its version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    found = {sys.version_info[:2]: Path(sys.executable)}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if name := re.fullmatch(r"python3\.(\d+)", path.name):
            with contextlib.suppress(OSError, subprocess.CalledProcessError):
                subprocess.run([path, "-c", "import ensurepip"], check=True, capture_output=True)
                found.setdefault((3, int(name[1])), path)
    return found


def call(*words: object, folder: Path, **environment: str) -> None:
    print(Path(str(words[0])).name, *words[1:], flush=True)
    if subprocess.run(list(map(str, words)), cwd=folder, env=os.environ | environment).returncode:
        sys.exit("That command failed.")


def main(versions: str) -> None:
    found = pythons()
    wanted = OLDEST_PYTHON if versions == "oldest" else max(found)
    if wanted not in found:
        sys.exit(f"The lower bounds are tried on Python 3.{wanted[1]}. Put one on the path.")
    pins = PINS[versions]
    if versions == "newest" and wanted == OLDEST_PYTHON:
        pins = "constraints.txt"  # the newest that it can install
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, folder=ROOT)
        call(found[wanted], "-m", "venv", "venv", folder=folder)
        install = ["install", "--quiet", *(["-c", ROOT / pins] if pins else [])]
        call(scripts / "python", "-m", "pip", *install, *folder.glob("*.whl"), folder=folder)
        if not pins:
            call(scripts / "python", "-m", "pip", "freeze", "--exclude=surto", folder=folder)
        commands = [["new", kind] for kind in STARTERS]
        commands += [["fit" if kind == "fit" else "run", f"{kind}.toml"] for kind in STARTERS]
        in_portuguese = ["compare", "network.toml", "--set", "language=pt"]
        for command in *commands, in_portuguese, ["demo"]:
            call(scripts / "surto", *command, folder=folder, SURTO_CACHE="", **NO_UTF8)
        if len(list(folder.glob("surto-out/*/report.html"))) != len(STARTERS) + 2:
            sys.exit("A command wrote no report.")


if __name__ == "__main__":
    if sys.argv[1:] not in [[name] for name in PINS]:
        sys.exit(__doc__)
    main(sys.argv[1])
