"""When and where interventions act, and the moments at which anything jumps."""

import math
import re
from itertools import pairwise

import numpy as np

from tests.conformance.reference.dates import day_of_year
from tests.conformance.reference.strata import named

INSTANT = 1e-9
COMPARISON = re.compile(r"\b(t|day_of_year) [<>]=? (-?[\d.]+)")
CYCLE = re.compile(r"\bt [%/] ([\d.]+)(?: < ([\d.]+))?")  # as in t % 7 < 2, or floor(t / 7)


class Schedule:
    """Each intervention's state, by replicate and place."""

    def __init__(self, setup, replicates):
        self.setup = setup
        shape = (replicates, len(setup.places) or 1, 1)
        self.on = [np.full(shape, not each.get("when")) for each in setup.interventions]
        self.began = [np.full(shape, float(each.get("start", 0))) for each in setup.interventions]
        self.drift = {}  # each parameter's factor today, which only a random process sets

    def morning(self, day, numbers):
        """Checks the conditions against each place's compartments and yesterday's flows."""
        for each, on, began in zip(self.setup.interventions, self.on, self.began, strict=True):
            if day < each.get("start", 0):
                continue
            if each.get("until"):
                on &= ~eval(each.get("until"), {}, numbers)
            if each.get("when"):
                on &= day < began + each.get("lasts", math.inf) - INSTANT
                starting = ~on & eval(each.get("when"), {}, numbers)
                began[starting] = day
                on |= starting

    def acting(self, index, t):
        """Where an intervention is in force just after `t`."""
        each, began, t = self.setup.interventions[index], self.began[index], t + INSTANT
        ends = np.minimum(began + each.get("lasts", math.inf), each.get("end", math.inf))
        acting = self.on[index] & (began <= t) & (t < ends)
        if each.get("places"):
            acting = acting & np.isin(self.setup.places, each.get("places"))[:, None]
        if names := each.get("strata"):
            of_vectors = names[0] in self.setup.vector_strata
            strata = self.setup.vector_strata if of_vectors else self.setup.strata
            acting = acting & named(strata, names)
        return acting

    def pulse_share(self, index, t):
        each = self.setup.interventions[index]
        since = t + INSTANT - self.began[index]
        due = (since % each.get("every") if each.get("every") else since) < 2 * INSTANT
        return each.get("share") * (self.acting(index, t) & due)

    def changes(self, t):
        """For each changed parameter, `(kept, added)`: it is `kept * its own value + added`."""
        effects = {}
        for name in {each.get("parameter") for _, each in self.setup.of_kind("Change")}:
            mine = [(i, c) for i, c in self.setup.of_kind("Change") if c.get("parameter") == name]
            kept, added, since = 1.0, 0.0, -math.inf
            for index, change in mine:
                if "to" in change.given:
                    wins = self.acting(index, t) & (self.began[index] >= since)
                    kept, added = np.where(wins, 0, kept), np.where(wins, change.get("to"), added)
                    since = np.where(wins, self.began[index], since)
            for index, change in mine:
                if "factor" in change.given:
                    counts = self.acting(index, t) & (self.began[index] >= since)
                    factor = np.where(counts, change.get("factor"), 1)
                    kept, added = kept * factor, added * factor
            effects[name] = kept, added
        return effects

    def pieces(self, day, also=()):
        """The day as spans in which nothing jumps."""
        moments = list(also)
        for each, began in zip(self.setup.interventions, self.began, strict=True):
            moments.append(each.get("end", 0))
            for first in np.unique(began):
                moments += [first, first + each.get("lasts", 0)]
                if each.get("every"):
                    moments += list(np.arange(first, day + 1, each.get("every")))
        for text in self.setup.expressions:
            for clock, value in COMPARISON.findall(text):
                ahead = 0 if clock == "t" else day_of_year(self.setup, day) - day
                moments.append(float(value) - ahead)
            for period, part in CYCLE.findall(text):
                turns = np.arange(0, day + 1, float(period))
                moments += [*turns, *turns + float(part or 0)]
        inside = {round(float(moment), 10) for moment in moments}
        cuts = [day, *sorted(moment for moment in inside if day < moment < day + 1), day + 1]
        return list(pairwise(cuts))
