"""Runs agents while they keep a log, and gathers it day by day."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from agents.kernel import infection_log
from agents.kernel.infection_log import Entries
from agents.kernel.infectors import layer_names
from agents.kernel.step import AgentKernel
from agents.spaces.base import Space
from agents.transmission.record import Cases, InfectionRecord
from epimodels import InputError, Setup
from epimodels.engines.base import Engine, State, Transport, check_run
from epimodels.engines.stochastic.stepping import mean_field
from epimodels.execution import results
from epimodels.execution.day_chunks import Watch
from epimodels.execution.ensemble import run_prepared
from epimodels.language.flows import visible
from epimodels.support.arguments import checked_seed, whole_number
from epimodels.support.limits import check_memory
from epimodels.system.mixing import hosts_meet

_BYTES_A_ROW = 250  # with its analyses
_SEED = -2  # in the place of a flow


def record_infections(
    setup: Setup, engine: Engine, *, replicates: int = 1, seed: int = 0
) -> InfectionRecord:
    """Run agents, and record who infected whom.

    The infector is drawn among the contacts, in proportion to each one's part in the hazard. A
    model in which no person infects another is refused. Each infection needs about 250 bytes.

    Args:
        setup: The model with its values and its span.
        engine: `Agents` in any space; or a hybrid with agents, if its travel is commuting.
        replicates: The number of independent runs.
        seed: A whole number that fixes all random draws. The runs are those that `epimodels.run`
            gives with the same seed.

    Returns:
        An `InfectionRecord`, with the table of infections, the run's result and the measures.

    Example:
        >>> from agents import Agents, record_infections
        >>> from epimodels import Setup, catalogue
        >>> setup = Setup(catalogue.sir, {"beta": 0.4}, {"S": 290, "I": 10}, days=10)
        >>> record = record_infections(setup, Agents(), seed=1)
        >>> list(record.table.columns)
        ['replicate', 'day', 'infected', 'infector', 'layer', 'time', 'flow']
        >>> len(record.table.query("day == 0"))
        10
    """
    setup = check_run(setup, engine)
    replicates, seed = whole_number("replicates", replicates), checked_seed(seed)
    if not engine.has_individuals:
        raise InputError(
            f"the {engine.name} engine has no individuals, so nobody infects anybody in "
            "particular. Run agents, or leave out the record."
        )
    kernel = engine.prepare(setup)
    hosts = kernel.individuals.recording()
    _check(setup, hosts, replicates)
    kernel, days = kernel.with_individuals(hosts), _Days(hosts, setup.days)
    result = run_prepared(
        setup, engine, kernel, replicates, seed, watch=Watch(days.take, days.is_daily)
    )
    cases, entries = days.gathered()
    table = _table(setup, engine.space, hosts, cases, entries)  # type: ignore[attr-defined]
    contacts = hosts.arena.contacts_on_host() if hosts.arena else {}
    return InfectionRecord(table, result, dataclasses.replace(cases, contacts=contacts))


def _check(setup: Setup, kernel: AgentKernel, replicates: int) -> None:
    system, model = kernel.system, setup.system.model
    if not hosts_meet(model):
        raise InputError(
            "in this model no person infects another, but through vectors or a reservoir, so "
            "there are no chains to record. Leave out the record."
        )
    if kernel.places is not None and isinstance(setup.system.coupling, Transport):
        raise InputError(
            "a hybrid's migrants come from places that have no individuals, so chains would "
            'break. Give the travel kind = "commuting", or run agents in every place.'
        )
    if replicates * kernel.size * _BYTES_A_ROW < 2**26:
        return  # not worth a mean field; `_Days` watches the rest
    cases = [
        i for name in results.named(model, host=True, infection=True) for i in model.counted[name]
    ]
    flows = mean_field(setup.system, setup.days, int(kernel.steps_per_day)).flows[:, cases]
    own = slice(None) if kernel.places is None else list(kernel.places)
    _check_rows(replicates * int(np.nan_to_num(flows[:, :, own].sum())), system.shape[0] > 1)


def _check_rows(rows: int, has_places: bool) -> None:
    fewer = "days, or follow fewer places as agents" if has_places else "days or people"
    check_memory(rows, _BYTES_A_ROW, "infections", f"Record fewer replicates, {fewer}.")


class _Days:
    """Takes what it needs from each day's state, which the next day spends."""

    def __init__(self, kernel: AgentKernel, last_day: int) -> None:
        self.kernel, self.last_day, self.rows = kernel, last_day, 0
        self.is_daily = infection_log.is_daily(kernel)
        self.parts: list[tuple[np.ndarray, Entries]] = []
        self.susceptible: list[np.ndarray] = []  # by batch, as in `Cases`
        self.still_ill: list[np.ndarray] = []  # `[replicate or person, row]`, at the end

    def take(self, replicates: range, day: int, state: State) -> None:
        count, kernel, model = len(replicates), self.kernel, self.kernel.system.model
        if day == self.last_day or (day and self.is_daily):
            filled = np.array(state.inner.log.filled)[:count]
            member, row = np.nonzero(np.arange(filled.max()) < filled[:, None])
            entries = Entries(*(np.asarray(each)[member, row] for each in state.inner.log.entries))
            # Steps are in order already, which a stable sort makes use of.
            order = np.argsort(entries.day + entries.moment.astype(float), kind="stable")
            self._add(replicates.start + member[order], Entries(*(e[order] for e in entries)))
        if day not in (0, self.last_day):
            return
        words: Any = np.asarray(state.inner.words)[:count]
        states = kernel.layout.get(words, "state")

        def is_in(names: Any) -> np.ndarray:
            return np.array([name in names for name in kernel.table.states])[states]

        member, agent = np.nonzero(is_in(infection_log.ill_parts(model)))
        if day:
            people = state.inner.own.get(infection_log.PERSON)
            person = agent if people is None else np.asarray(people)[member, agent]
            self.still_ill.append(np.stack([replicates.start + member, person]))
            return
        group, none = kernel.layout.get(words[member, agent], "group"), np.full(len(agent), -1)
        seeds = Entries(
            agent, none, none, np.zeros(len(agent)), np.full_like(none, _SEED), none, group
        )
        self._add(replicates.start + member, seeds)
        at_risk = {flow.source for flow in model.disease.infections} - {*model.infected}
        self.susceptible.append(np.packbits(is_in(at_risk), axis=1))

    def _add(self, replicate: np.ndarray, entries: Entries) -> None:
        self.rows += len(replicate)
        _check_rows(self.rows, self.kernel.system.shape[0] > 1)
        self.parts.append((replicate.astype(np.int32), entries))

    def gathered(self) -> tuple[Cases, Entries]:
        """All rows, by replicate and then by time."""
        replicate = np.concatenate([each for each, _ in self.parts])
        order: Any = np.argsort(replicate, kind="stable") if replicate.any() else slice(None)
        columns = zip(*(entries for _, entries in self.parts), strict=True)
        entries = Entries(*(np.concatenate(each)[order] for each in columns))
        self.parts.clear()
        cases = Cases(
            replicate[order],
            entries.infected,
            entries.infector,
            np.concatenate(self.still_ill, axis=1),
            np.concatenate(self.susceptible),
        )
        return cases, entries


def _table(
    setup: Setup, space: Space, kernel: AgentKernel, cases: Cases, entries: Entries
) -> pd.DataFrame:
    def named(codes: np.ndarray, names: Any) -> pd.Categorical:
        same, distinct = pd.factorize(np.array(names, object))
        return pd.Categorical.from_codes(np.append(same, -1)[codes], distinct)

    flows = [*(visible(flow.name) or None for flow in kernel.system.model.flows), "pulse"]
    flow = np.where(entries.flow == infection_log.BY_PULSE, len(flows) - 1, entries.flow)
    infected, infector = _ids(setup, space, kernel, entries.infected, entries.infector)
    # A case is never quite at its day's start, so that `day` is `time` rounded up.
    day = entries.day + 1
    time = entries.day + entries.moment.astype(float).clip(1e-6, 1 - 1e-6)
    columns: dict[str, Any] = {
        "replicate": cases.replicate,
        "day": day,
        "infected": infected,
        "infector": infector,
        "layer": named(entries.layer, layer_names(kernel)),
        "time": time.clip(0),
        "flow": named(flow.clip(-1), flows).remove_unused_categories(),
    }
    if setup.first_date:
        columns[results.FLOW_DATE] = np.datetime64(setup.first_date, "D") + day - 1
    place, stratum = np.divmod(entries.group, kernel.system.shape[1])
    if setup.region:
        places = kernel.places or range(len(setup.places))
        columns["place"] = named(place, [setup.places[each] for each in places])
    if setup.strata:
        columns["stratum"] = named(stratum, setup.strata.names)
    return pd.DataFrame(columns, copy=False)


def _ids(
    setup: Setup, space: Space, kernel: AgentKernel, infected: np.ndarray, infector: np.ndarray
) -> tuple[Any, Any]:
    """As the space names people. The newborn get numbers beyond all others', or a text."""
    people = np.concatenate([infected, infector])
    is_newborn, is_nobody = people >= kernel.size, people < 0
    ids = space.ids(setup, kernel, np.where(is_newborn | is_nobody, 0, people))
    if ids.dtype.kind in "iu":
        first = (
            space.ids(setup, kernel, np.arange(kernel.size)).max() + 1 if is_newborn.any() else 0
        )
        numbers = np.where(is_newborn, people - kernel.size + first, ids).astype(np.int64)
        own, theirs = np.split(numbers, 2)
        return own, pd.arrays.IntegerArray(theirs, infector < 0)
    texts = ids.to_numpy(object, copy=True)
    texts[is_newborn] = [f"born {number - kernel.size}" for number in people[is_newborn]]
    texts[is_nobody] = None
    own, theirs = np.split(texts, 2)
    return own, theirs
