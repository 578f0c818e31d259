import jax
import pytest


@pytest.fixture(scope="module")
def hasty_compiler():
    """These runs are so small that optimising them takes longer than it saves."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    """Batches of the usual size would cost ten times as much, for the few runs wanted here."""
    monkeypatch.setattr("calibration.methods.abc_smc._LARGEST_ROUND", 32)
    monkeypatch.setattr("epimodels.execution.batches._MOST_TOGETHER", 32)
    monkeypatch.setattr("calibration.comparison.diagnosis.ablation._MOST_BATCHES", 1)
