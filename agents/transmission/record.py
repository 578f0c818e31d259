"""The record of who infected whom, and the measures of transmission that follow from it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from agents.transmission import figures
from epimodels.language.series import day_of
from epimodels.support.arguments import real_number, whole_number
from epimodels.support.errors import check_known, so_many, warn
from epimodels.translation import tr

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

Until = float | str | datetime.date | None

_UNFINISHED = 0.01  # the most, among the cases that measures take by default
_LARGEST_K = 1e4
PLOTS = ("layers", "generation_intervals", "offspring", "reproduction_number", "tree")


@dataclass(frozen=True, eq=False)
class Cases:
    """The table's rows, with people as numbers: their positions among the agents on day 0."""

    replicate: np.ndarray
    infected: np.ndarray
    infector: np.ndarray
    still_ill: np.ndarray  # `[replicate or person, row]`, at the end
    susceptible: np.ndarray  # `[replicate, person]` as bits, on day 0
    # By layer, each person's group, or -1; or a matrix of edges.
    contacts: "Mapping[str, np.ndarray | scipy.sparse.csr_array]" = field(default_factory=dict)

    def latest(self, replicate: np.ndarray, person: np.ndarray, before: Any) -> np.ndarray:
        """The row of each person's last infection before a row; -1 if there is none."""
        index, keys = self._by_person
        rows = len(self.infected)
        code = index.get_indexer(self._key(replicate, person))
        at = np.searchsorted(keys, code * rows + before) - 1
        found = keys[at.clip(0)] if rows else at
        return np.where(
            (code >= 0) & (at >= 0) & (found // max(rows, 1) == code), found % max(rows, 1), -1
        )

    def _key(self, replicate: np.ndarray, person: np.ndarray) -> np.ndarray:
        return person.astype(np.int64) * len(self.susceptible) + replicate

    @cached_property
    def _by_person(self) -> tuple[pd.Index, np.ndarray]:
        code, distinct = pd.factorize(self._key(self.replicate, self.infected))
        return pd.Index(distinct), np.sort(code * len(code) + np.arange(len(code)))

    @cached_property
    def parent(self) -> np.ndarray:
        """The row of each one's infector."""
        return self.latest(self.replicate, self.infector, np.arange(len(self.infected)))

    @cached_property
    def is_first(self) -> np.ndarray:
        return self.latest(self.replicate, self.infected, np.arange(len(self.infected))) < 0

    @cached_property
    def is_over(self) -> np.ndarray:
        rows = self.latest(self.still_ill[0], self.still_ill[1], len(self.infected))
        return ~np.isin(np.arange(len(self.infected)), rows)


@dataclass(frozen=True, eq=False, repr=False)
class InfectionRecord:
    """Who infected whom, and the measures of transmission that follow from it.

    Get one from `record_infections`. Measures pool the replicates. Those who are still ill when a
    run ends have not done infecting, so a measure takes the cases infected `until` a day or a date.
    For early growth, give an early `until`.

    The table has these columns:

    - `replicate` counts from 0. Rows stand in order of time within each.
    - `day` is `time` rounded up, the day under which the result counts the infection. Seeds, the
      infected of day 0, have 0.
    - `infected` and `infector` are the ids of a table of people, a network's labels, or else
      positions from 0. The newborn get higher numbers, or a text such as `born 7`. Seeds have no
      infector, nor have those infected from outside, by a vector or by a reservoir.
    - `layer` is a layer of groups or of a contact matrix; otherwise it is the space's name.
    - `time` is in days, and uniform within the step.
    - `flow` is the flow of infection, which tells strains apart. It is `pulse` for cases that a
      pulse brings in, and blank for seeds.
    - `flow_date`, `place` and `stratum` are there if the run has them. They are the date during
      which it happened, and the infected's own place and stratum.

    Attributes:
        table: A DataFrame with a row for each infection, and the columns above.
        result: The run, exactly as `epimodels.run` gives it with the same seed.
    """

    table: pd.DataFrame
    result: xr.Dataset
    _cases: Cases

    def __repr__(self) -> str:
        runs = so_many(self.result.sizes["replicate"], "replicate")
        return f"InfectionRecord({so_many(len(self.table), 'infection')} in {runs})"

    @cached_property
    def complete_until(self) -> int:
        """The last day up to which 99% of the cases were over when the run ended.

        If there is no such day it is -1, and measures that are given no `until` warn.
        """
        day, days = self.table["day"].to_numpy(), self.result.sizes["day"]
        going, every = (
            np.bincount(day, each, days).cumsum() for each in (~self._cases.is_over, None)
        )
        return int(np.flatnonzero(going <= _UNFINISHED * every).max(initial=-1))

    def _early(self, until: Until) -> np.ndarray:
        last: float
        if isinstance(until, str | datetime.date | np.datetime64):
            dates = self.result.get("date")
            last = (
                day_of(until, None if dates is None else pd.Timestamp(dates.values[0]).date()) + 1
            )
        elif until is not None:
            last = real_number("until", until)
        elif (last := self.complete_until) < 0:
            warn(
                tr(
                    "Even day 0's cases were still ill at the end, so no case counts in the "
                    "record's measures. Run longer, or give `until`."
                )
            )
        return self.table["time"].to_numpy() <= last

    @cached_property
    def _offspring(self) -> np.ndarray:
        parent = self._cases.parent
        return np.bincount(parent[parent >= 0], minlength=len(parent))

    def offspring(self, until: Until = None) -> pd.Series:
        """Count how many people each case infected, seeds included.

        Args:
            until: The measure takes the cases infected up to this day, or through this date. None
                takes `complete_until`.

        Returns:
            A Series of counts, indexed by each case's row of `table`.
        """
        return pd.Series(self._offspring, name="offspring")[self._early(until)]

    def dispersion(self, until: Until = None) -> float:
        """Measure superspreading, as the dispersion `k` of the numbers that cases infected.

        Args:
            until: The measure takes the cases infected up to this day, or through this date. None
                takes `complete_until`.

        Returns:
            The maximum-likelihood `k` of a negative binomial for `offspring`. Below 1, a few cases
            infect most. It is infinite if the counts vary no more than a Poisson count, and NaN if
            no case infected anyone.
        """
        counts = self.offspring(until)
        if not counts.any():
            return np.nan
        cases, mean = np.bincount(counts), counts.mean()
        if counts.var(ddof=0) <= mean:
            return np.inf

        def misfit(log_k: float) -> float:
            k = np.exp(log_k)
            return -cases @ scipy.stats.nbinom.logpmf(np.arange(len(cases)), k, k / (k + mean))

        bounds = np.log([1 / _LARGEST_K, _LARGEST_K])
        return float(
            np.exp(scipy.optimize.minimize_scalar(misfit, bounds=bounds, method="bounded").x)
        )

    def generation_intervals(self, until: Until = None) -> pd.Series:
        """Give the days from each infector's infection to those that it caused.

        Seeds do not count as infectors, as they were infected before day 0.

        Args:
            until: The measure takes the infectors who were infected up to this day, or through this
                date. None takes `complete_until`.

        Returns:
            A Series of days, indexed by the infected person's row of `table`.
        """
        parent, time = self._cases.parent, self.table["time"].to_numpy()
        counts = (parent >= 0) & (self._early(until) & (time > 0))[parent]
        return pd.Series(time - time[parent], name="generation_interval")[counts]

    def reproduction_number(self) -> pd.DataFrame:
        """Give the mean number that a case went on to infect, by its day of infection.

        Returns:
            A DataFrame indexed by `day`. It has the number of `cases`, their `mean` offspring with
            the 95% limits `low` and `high`, and the share of them that was `over` when the run
            ended. Where that share is low, the mean is too low.
        """
        days = pd.Series(self._offspring).groupby(self.table["day"])
        mean, size = days.mean(), days.size()
        margin = scipy.stats.t.ppf(0.975, size - 1) * days.sem()
        over = pd.Series(self._cases.is_over).groupby(self.table["day"]).mean()
        limits = {"low": (mean - margin).clip(0), "high": mean + margin}
        return pd.DataFrame({"cases": size, "mean": mean, **limits, "over": over})

    def attack_rates(self, until: Until = None) -> pd.DataFrame:
        """Say in which layers people were infected, and what share of contacts caught it.

        Args:
            until: The measure takes the cases infected up to this day, or through this date. None
                takes `complete_until`.

        Returns:
            A DataFrame with a row for each layer. The last three columns are for groups and
            networks, and count only a person's first infection.

            - `infections` and their `share` are over the whole run, whatever `until` is.
            - `contacts` counts those of each case who were susceptible on day 0, and not infected
              before it.
            - `secondary_attack_rate` is the share of those contacts that the case infected.
            - `group_attack_rate` is the share of the contacts of each group's first case that
              anyone there infected, later generations included. It is NaN for a network.
        """
        cases, layer, early = self._cases, self.table["layer"], self._early(until)
        found = layer.value_counts(sort=False).rename("infections").to_frame()
        found.index = found.index.astype(str)
        found["share"] = found["infections"] / max(found["infections"].sum(), 1)
        sums = np.zeros((len(cases.contacts), 4))
        edges = np.searchsorted(cases.replicate, np.arange(len(cases.susceptible) + 1))
        for replicate, bits in enumerate(cases.susceptible if cases.contacts else ()):
            rows = np.arange(edges[replicate], edges[replicate + 1])
            for own, (name, contacts) in zip(sums, cases.contacts.items(), strict=True):
                there = (layer.array[rows] == name) & cases.is_first[cases.parent[rows]]
                own += _attacks(cases, rows, np.unpackbits(bits) > 0, contacts, there, early)
        met, infected, first_met, ever = sums.T
        with np.errstate(invalid="ignore"):
            rates = {
                "contacts": met,
                "secondary_attack_rate": infected / met,
                "group_attack_rate": ever / first_met,
            }
        return found.join(pd.DataFrame(rates, list(cases.contacts)))

    def tree(self, replicate: int = 0) -> "networkx.DiGraph":
        """Give the chains of transmission of one run as a graph.

        Args:
            replicate: Which run, counted from 0.

        Returns:
            A NetworkX `DiGraph` with an edge from each infector, which holds the `layer`. A node is
            a person's id, or `"id#2"` for a second infection, and holds the table's columns.
        """
        import networkx

        last = self.result.sizes["replicate"] - 1
        own = self.table[self.table["replicate"] == whole_number("replicate", replicate, 0, last)]
        turns = own.groupby("infected", sort=False).cumcount() + 1
        people = zip(own["infected"].tolist(), turns, strict=True)
        nodes = dict(
            zip(own.index, (f"{who}#{n}" if n > 1 else who for who, n in people), strict=True)
        )
        graph, rows = networkx.DiGraph(), own.drop(columns=["replicate", "infector"])
        graph.add_nodes_from(zip(nodes.values(), rows.to_dict("records"), strict=True))
        graph.add_edges_from(
            (nodes[parent], nodes[row], {"layer": layer})
            for row, parent, layer in zip(
                own.index, self._cases.parent[own.index], own["layer"], strict=True
            )
            if parent >= 0
        )
        return graph

    def plot(self, kind: str = "layers", ax: "Axes | None" = None) -> "Axes":
        """Draw one of the measures of transmission.

        Args:
            kind: One of `"layers"`, `"generation_intervals"`, `"offspring"`,
                `"reproduction_number"` and `"tree"`, which shows the start of one chain.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        check_known("kind of plot", kind, PLOTS)
        match kind:
            case "layers":
                return figures.by_layer(self.table, self.result.sizes, ax)
            case "generation_intervals":
                return figures.intervals(self.generation_intervals(), ax)
            case "offspring":
                return figures.offspring(self.offspring(), self.dispersion(), ax)
            case "reproduction_number":
                return figures.reproduction_number(self.reproduction_number(), ax)
        return figures.chains(self.table, self._cases.parent, ax)


def _attacks(
    cases: Cases,
    rows: np.ndarray,
    susceptible: np.ndarray,
    contacts: "np.ndarray | scipy.sparse.csr_array",
    there: np.ndarray,
    early: np.ndarray,
) -> np.ndarray:
    """In one replicate and layer: the cases' contacts, and those of them whom they infected; the
    first cases' contacts, and those of them whom anyone infected `there`."""
    people = contacts.shape[0]
    counts = cases.is_first[rows] & (cases.infected[rows] < people)
    rows, there, person = rows[counts], there[counts], cases.infected[rows[counts]]
    susceptible, parent = susceptible[:people], cases.parent[rows]
    there &= susceptible[person] & (parent >= 0) & (cases.infector[rows] < people)
    infected = (there & early[parent]).sum()
    if scipy.sparse.issparse(contacts):
        turn = np.where(susceptible, len(early), -1)
        turn[person] = np.where(susceptible[person], rows, -1)
        pairs = contacts[person[early[rows]]].tocoo()
        return np.array([(turn[pairs.col] > rows[early[rows]][pairs.row]).sum(), infected, 0, 0])
    group = contacts[person] + 1
    at_risk = np.bincount(contacts + 1, susceptible)
    met = (group > 0) * (at_risk[group] - pd.Series(susceptible[person]).groupby(group).cumsum())
    is_first = ~pd.Index(group).duplicated() & early[rows]
    ever = there & np.isin(group, group[is_first])
    return np.array([met[early[rows]].sum(), infected, met[is_first].sum(), ever.sum()])
