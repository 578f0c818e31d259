import gc
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

matplotlib.use("Agg")
gc.set_threshold(200_000, 50, 100)  # tracing leaves millions of objects for it to revisit
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Compiling is most of the suite's time, and tests compile many of the same programs.
os.environ.setdefault("SURTO_CACHE", str(ROOT / ".jax_cache"))


@pytest.fixture(scope="session")
def shared():
    """Real data and scenarios, which are not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real data are not beside this checkout")
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(autouse=True)
def _drop_old_programs(request):
    """Each compiled kernel holds memory maps, of which Linux allows a process 65,530."""
    yield
    maps = Path("/proc/self/maps")
    is_long = any(mark.name in ("slow", "thorough") for mark in request.node.iter_markers())
    if is_long and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()
