"""The log-likelihood from independent filters: its error, each row's part, and any collapse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from calibration.filtering import passes
from calibration.filtering.bootstrap import IMPOSSIBLE, Account, Filter
from calibration.problem.simulator import Prediction
from epimodels.translation import tr

# With fewer effective particles than this, a row's likelihood is that of one lucky run.
_COLLAPSE = 1.5


def total(account: Account) -> float:
    """One filter's log-likelihood. An impossible row costs `IMPOSSIBLE`."""
    return float(account.log_likelihoods[..., -1].sum())


def running(account: Account) -> np.ndarray:
    """`[..., stop, block, rank]`: the log-likelihood of each block's rows so far."""
    by_stop = account.log_likelihoods[..., -1:]
    return account.log_likelihoods + by_stop.cumsum(-3) - by_stop


def by_row(filter: Filter, so_far: np.ndarray) -> np.ndarray:
    """Each row's own part of such running totals."""
    stops, blocks, ranks = so_far.shape
    parts = np.diff(so_far.swapaxes(0, 1).reshape(blocks, -1), prepend=0)
    return parts.reshape(blocks, stops, ranks).swapaxes(0, 1)[filter.schedule.cells]


def log_mean(logs: np.ndarray) -> np.ndarray:
    return special.logsumexp(logs, 0) - np.log(len(logs))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A filter's likelihood is unbiased, so filters are averaged before the logarithm is taken."""

    filter: Filter
    accounts: Account  # with a first axis over the filters

    @classmethod
    def of(cls, filter: Filter, accounts: Sequence[Account]) -> "Estimate":
        return cls(filter, Account(*map(np.stack, zip(*accounts, strict=True))))

    def _rows(self, array: np.ndarray) -> np.ndarray:
        """`[filter, row, ...]`."""
        stops, blocks, ranks = self.filter.schedule.cells
        return array[:, stops, blocks, ranks]

    @cached_property
    def _totals(self) -> np.ndarray:
        """`[filter, block]`."""
        return self.accounts.log_likelihoods[..., -1].sum(1)

    @property
    def are_possible(self) -> np.ndarray:
        """For each filter, whether every row had a particle that could give it."""
        return self._totals.sum(1) > -IMPOSSIBLE / 2

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods.sum())

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        """Of each row, given those before it."""
        parts = by_row(self.filter, log_mean(running(self.accounts)))
        is_lost = (parts < -IMPOSSIBLE / 2) & (self._rows(self.accounts.possible) == 0).any(0)
        return np.where(is_lost, -np.inf, parts)

    @property
    def error(self) -> float:
        """The standard error of the log-likelihood, by the jackknife. One filter gives NaN."""
        count = len(self._totals)
        if not self.filter.simulator.is_random:
            return 0.0
        if count == 1 or self.log_likelihood == -np.inf:
            return np.nan
        without = [log_mean(np.delete(self._totals, n, 0)).sum() for n in range(count)]
        error = float(np.sqrt((count - 1) * np.var(without)))
        return error if error < IMPOSSIBLE / 10 else np.inf

    @property
    def sd(self) -> float:
        """That of one filter's log-likelihood."""
        return float(self._totals.sum(1).std(ddof=1))

    @property
    def effective_sizes(self) -> np.ndarray:
        """Of each row; 0 where no particle could have given it."""
        sizes, possible = self.accounts.effective_sizes, self.accounts.possible
        return np.median(self._rows(sizes * (possible > 0)), 0)

    @property
    def collapsed(self) -> np.ndarray:
        """The rows at which most filters collapsed, the earliest first."""
        stops, _, ranks = self.filter.schedule.cells
        least = _COLLAPSE if self.filter.simulator.is_random else 1
        is_lost = (self.effective_sizes < least) | (self.log_likelihoods == -np.inf)
        order = np.lexsort([ranks, stops])
        return order[is_lost[order]]

    @property
    def failed_shares(self) -> np.ndarray:
        return self._rows(self.accounts.failed).mean(0) / self.filter.particles

    @property
    def prediction(self) -> Prediction:
        """`[draw, row]`: each row as particles expect it from the days before."""
        means, spreads = (
            self._rows(each).swapaxes(1, 2).reshape(-1, len(self.log_likelihoods))
            for each in self.accounts[-2:]
        )
        return Prediction(means, spreads, np.ones(len(means), bool))


def estimate(filter: Filter, values: Mapping[str, Any], seeds: Sequence[int]) -> Estimate:
    with passes.reporting("Filtering", len(seeds)):
        items = [(values, seed) for seed in seeds]
        return Estimate.of(filter, [*passes.each(passes.account_of, filter, items)])


def failures(found: Estimate) -> str | None:
    """A word on particles whose runs failed, unless that made the filter collapse."""
    if not 0 < (share := found.failed_shares.max()) <= 0.9:
        return None
    return tr(
        "Up to {share:.1%} of the particles' runs failed between two rows, and were dropped, "
        "which lowers the likelihood. Run many replicates of the setup to see why.",
        share=share,
    )
