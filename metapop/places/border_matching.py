"""Which features of a GeoJSON file are the border of which place."""

import functools
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import scipy

from epimodels.io.geojson import Polygons
from epimodels.support.errors import InputError, listed, unknown, warn
from epimodels.tables import fold
from epimodels.translation import tr
from metapop.places.outlines import km_apart, km_outside
from metapop.places.places import Places, find_place

_SEAT_SLACK_KM = 2  # published borders are simplified, and some seats stand at the very edge
_PARTS_WITHIN_KM = 25
_WHOLE = re.compile(r"(\d{1,18})(?:\.0*)?")
_LARGER_UNIT = re.compile(
    r"(^|[ _])(uf|state|estado|province|provincia|country|pais)([ _]|$)"
    r"|^(statefp|stusps|name_[01])$"
)


class Reading(NamedTuple):
    """The features' places according to one property."""

    key: str
    owners: dict[int, int]  # by feature
    named: set[int]  # the features matched by a name, which namesakes share, and not by a code

    @property
    def reach(self) -> int:
        """How many places get a border."""
        return len(set(self.owners.values()))

    def by_place(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for feature, place in self.owners.items():
            found[place].append(feature)
        return dict(found)

    def disputes(self, other: "Reading") -> list[int]:
        """The features that the two give to different places."""
        return [f for f, place in self.owners.items() if other.owners.get(f, place) != place]


class Matcher:
    def __init__(self, name: str, polygons: Polygons, places: Places) -> None:
        self.name, self.places = name, places
        self.labels, self.outlines = polygons.labels, polygons.rings
        stated = (key for own in self.labels for key, value in own.items() if value is not None)
        self.keys = list(dict.fromkeys(stated))
        unknown_seats = np.full(len(places), np.nan)
        columns = [places.columns.get(name, unknown_seats) for name in ("longitude", "latitude")]
        self.seats = np.column_stack(columns)
        self.seated = np.isfinite(self.seats).all(1)
        self.by_name, self.by_number = defaultdict(list), defaultdict(list)
        for place, (given, id_) in enumerate(zip(places.given_names, places.ids, strict=True)):
            self.by_name[fold(given)].append(place)
            if whole := _WHOLE.fullmatch(id_):
                self.by_number[int(whole[1])].append(place)
        self.row_numbers = set(filter(self._counts_rows, self.keys))
        self.km_from_seat = functools.cache(self._km_from_seat)

    def features_by_place(self, key: str | None) -> dict[int, list[int]]:
        if key is not None and key not in self.keys:
            raise unknown(f"property of {self.name}:", key, map(str, self.keys))
        readings = [found for each in ([key] if key else self.keys) if (found := self._read(each))]
        if not readings:
            where = f" under '{key}'. Change `border_key`" if key else ". Add one as a property"
            raise InputError(f"no polygon in {self.name} has a place's id or name{where}.")
        best = self._best(readings)
        codes = self._codes(best, readings)
        owned = {
            place: self._without_namesakes(place, features, best, codes)
            for place, features in best.by_place().items()
        }
        if codes:
            self._warn_of_other_codes(owned, best, codes[0])
        return owned

    def seat_is_outside(self, place: int, features: list[int]) -> bool:
        return bool(self.seated[place]) and not self._seat_is_inside(place, features)

    def _seat_is_inside(self, place: int, features: list[int], km: float = _SEAT_SLACK_KM) -> bool:
        return any(self.km_from_seat(place, feature) <= km for feature in features)

    def _km_from_seat(self, place: int, feature: int) -> float:
        seat = self.seats[place]
        return km_outside(self.outlines[feature], seat) if self.seated[place] else np.inf

    def _counts_rows(self, key: str) -> bool:
        found = [_WHOLE.fullmatch(str(own.get(key))) for own in self.labels]
        return {whole and int(whole[1]) - row for row, whole in enumerate(found)} in ({0}, {1})

    def _read(self, key: str) -> Reading | None:
        reading = Reading(key, {}, set())
        for feature, own in enumerate(self.labels):
            if not self.outlines[feature] or isinstance(own.get(key), dict | list | None):
                continue
            options = self._places_called(label := str(own[key]).strip())
            if len(options) > 1:
                options = [place for place in options if self._seat_is_inside(place, [feature])]
            if len(options) == 1:
                reading.owners[feature] = options[0]
                if fold(label) in self.by_name and not _WHOLE.fullmatch(label):
                    reading.named.add(feature)
        return reading if reading.owners else None

    def _places_called(self, label: str) -> list[int]:
        """A code that has been through a column of numbers gains `.0` and loses leading zeros."""
        whole = _WHOLE.fullmatch(label)
        for spelling in [label, whole[1]] if whole else [label]:
            if (place := find_place(self.places, spelling)) is not None:
                return [place]
        found = self.by_number.get(int(whole[1])) if whole else self.by_name.get(fold(label))
        return found or []

    def _seats_held(self, reading: Reading) -> tuple[int, int]:
        """How many seats are within their borders or just outside, and how many strictly within."""
        owned = reading.by_place().items()
        near, within = (
            sum(self._seat_is_inside(*pair, km) for pair in owned) for km in (_SEAT_SLACK_KM, 0)
        )
        return near, within

    def _best(self, readings: list[Reading]) -> Reading:
        held = {reading.key: self._seats_held(reading) for reading in readings}
        most = max(held.values())
        readings = [reading for reading in readings if held[reading.key] == most]
        readings = [r for r in readings if not any(self._refutes(other, r) for other in readings)]

        def merit(reading: Reading) -> tuple[int, int, int]:
            owned = reading.by_place()
            refuted = sum(self.seat_is_outside(*pair) for pair in owned.items()) * any(most)
            return len(owned) - refuted, -len(reading.owners), -len(reading.named)

        best = max(readings, key=merit)
        for rival in readings:
            if 2 * rival.reach >= best.reach and self._contests(rival, best):
                feature = rival.disputes(best)[0]
                one, other = (self.places.names[r.owners[feature]] for r in (best, rival))
                raise InputError(
                    f"{self.name}: feature {feature + 1} is {one} by its '{best.key}' and {other} "
                    f"by its '{rival.key}', and no seat settles it. "
                    f'Set border_key = "{best.key}" or border_key = "{rival.key}".'
                )
        return best

    def _contests(self, rival: Reading, best: Reading) -> bool:
        """A name that several features bear, as of their region's capital, is not their own."""
        owned = rival.by_place()
        as_wide = rival.reach >= best.reach
        return any(as_wide or len(owned[rival.owners[f]]) == 1 for f in rival.disputes(best))

    def _refutes(self, names: Reading, numbers: Reading) -> bool:
        """Whether `numbers` only counts rows, and goes against most of the features' own names."""
        if numbers.key not in self.row_numbers or names.key in self.row_numbers:
            return False
        own = {features[0] for features in names.by_place().values() if len(features) == 1}
        shared = own & names.named & numbers.owners.keys()
        against = shared.intersection(names.disputes(numbers))
        return bool(against) and (2 * len(against) > len(shared) or names.reach >= numbers.reach)

    def _without_namesakes(
        self, place: int, features: list[int], best: Reading, codes: list[Reading]
    ) -> list[int]:
        """Of the features with a place's name, those that are parts of that place."""
        if len(features) == 1 or not best.named.issuperset(features):
            return features
        for code in codes:
            if coded := [feature for feature in features if code.owners.get(feature) == place]:
                return coded
        groups = self._groups(features)
        if len(groups) == 1:
            return features
        label = self.places.names[place]
        if not self.seated[place]:
            raise InputError(
                f"{self.name} has {len(groups)} places called {label}. Give the places their "
                "latitude and longitude, or the ids that the file has. If these are parts of one "
                "place, join them in one feature."
            )
        kept = min(groups, key=lambda group: min(self.km_from_seat(place, f) for f in group))
        if any(self._traits(f) == self._traits(kept[0]) for f in features if f not in kept):
            warn(
                tr(
                    "{name}: features called {label} that lie far from its seat were taken for "
                    "namesakes, and left out. If they are parts of it, join them in one feature.",
                    name=self.name,
                    label=label,
                )
            )
        return kept

    def _groups(self, features: list[int]) -> list[list[int]]:
        """Features that lie together, in the same state as far as the file says."""
        units = [key for key in self.keys if _LARGER_UNIT.search(fold(key))]

        def together(a: int, b: int) -> bool:
            alike = all(self.labels[a].get(key) == self.labels[b].get(key) for key in units)
            return alike and km_apart(self.outlines[a], self.outlines[b]) <= _PARTS_WITHIN_KM

        pairs = np.array([[a < b and together(a, b) for b in features] for a in features])
        count, group_of = scipy.sparse.csgraph.connected_components(pairs, directed=False)
        return [np.array(features)[group_of == group].tolist() for group in range(count)]

    def _traits(self, feature: int) -> dict[str, Any]:
        """The properties that two parts of one place would share."""
        own = self.labels[feature].items()
        return {k: v for k, v in own if k not in self.row_numbers and not isinstance(v, float)}

    def _codes(self, best: Reading, readings: list[Reading]) -> list[Reading]:
        """The properties that hold ids, and bear out most of what `best` says."""
        codes = [r for r in readings if not r.named and r.key not in self.row_numbers]
        return [r for r in codes if 2 * len(r.owners.items() & best.owners.items()) >= best.reach]

    def _warn_of_other_codes(
        self, owned: dict[int, list[int]], best: Reading, codes: Reading
    ) -> None:
        doubtful = [
            self.places.names[place]
            for place, (feature, *_) in owned.items()
            if feature in best.named
            and not self.seated[place]
            and feature not in codes.owners
            and self.labels[feature].get(codes.key) is not None
        ]
        if doubtful:
            warn(
                tr(
                    "{name}: the border of {names} has the name but not the id, so it may be of a "
                    'namesake. To go by ids alone, set border_key = "{key}".',
                    name=self.name,
                    names=listed(doubtful),
                    key=codes.key,
                )
            )
