"""Who is in which stratum, where a change of stratum leads, and who meets whom."""

import numpy as np

from tests.conformance.description import EVERYONE, names_of

YEAR = 365.25


def named(strata, names):
    """Whether each stratum goes by one of these names."""
    return np.array([bool(names_of(stratum) & set(names)) for stratum in strata])


def value_in(stratum, table):
    if not isinstance(table, dict):
        return table
    key = next((key for key in table if key in names_of(stratum)), "*")
    return value_in(stratum, table[key])


def landing(setup, strata, to_stratum):
    """The column to which each column leads. A name changes its own axis and keeps the others."""

    def arrival(stratum):
        new = to_stratum
        if isinstance(new, dict):
            new = next((to for old, to in new.items() if old in names_of(stratum)), stratum)
        if new in strata:
            return new
        axis = setup.axis_of(new)
        return "/".join(new if part in axis.sizes else part for part in stratum.split("/"))

    columns = np.arange(setup.width)
    columns[: len(strata)] = [list(strata).index(arrival(stratum)) for stratum in strata]
    return columns


def landed(values, columns):
    return values @ np.eye(len(columns))[columns]


def birthplace(setup, birth):
    """The column that the newborn of each column enter."""
    strata, columns = setup.strata_of(birth.target), np.arange(setup.width)
    if birth.to_stratum == "*":
        return columns
    if birth.target in setup.hosts and setup.ages:
        columns = landing(setup, strata, next(iter(setup.ages.sizes)))
    return landing(setup, strata, birth.to_stratum)[columns] if birth.to_stratum else columns


class Mixing:
    """`pooling` adds up those whom no matrix tells apart, who are met by their numbers."""

    def __init__(self, setup):
        parts = [stratum.split("/") for stratum in setup.strata] or [[]]
        self.pooling, self.plain = np.ones((2, len(parts), len(parts)))
        self.layers = {}
        for k, axis in enumerate(setup.axes.values()):

            def matrix(entries, k=k):
                return np.array([[entries.get((i[k], j[k]), 0) for j in parts] for i in parts])

            if axis.contacts or axis.layers:
                self.pooling *= matrix({(name, name): 1 for name in axis.sizes})
            if axis.contacts:
                self.plain *= matrix(axis.contacts)
            self.layers |= {name: matrix(entries) for name, entries in axis.layers.items()}
        if setup.groups:
            layers = setup.groups.layers.items()
            self.layers = {name: self.plain * (layer == EVERYONE) for name, layer in layers}

    def met(self, shares, names):
        """Each stratum's daily contacts with those who make up these shares of their pool."""
        contacts = 0 if self.layers else self.plain
        for name, layer in self.layers.items():
            kept = names[name] * np.ones(len(layer))
            lesser = np.minimum(kept[..., :, None], kept[..., None, :])
            contacts = contacts + lesser * layer * self.plain
        return (contacts * shares[..., None, :]).sum(-1)
