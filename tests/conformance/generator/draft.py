"""One setup, drawn part by part."""

import datetime
import itertools
from itertools import cycle

from hypothesis import strategies as st

from tests.conformance.description import (
    ByPlace,
    ByStratum,
    Calendar,
    Description,
    Flow,
    Intervention,
    Series,
)
from tests.conformance.generator import noise, strains, strata

SCALES = ("small", "large", "long")  # a few dozen people; a city; a city for over a year
STARTS = ("2023-12-20", "2024-02-20", "2024-12-25", "2025-06-01")


def descriptions(scale):
    return st.randoms(use_true_random=False).map(lambda random: Draft(random, scale).finish())


class Draft:
    def __init__(self, random, scale):
        self.random, self.scale = random, scale
        self.small, self.long = scale == "small", scale == "long"
        self.days = self.pick(
            *{"small": (15, 22), "large": (30, 45, 60), "long": (300, 500, 900)}[scale]
        )
        self.size = self.pick(40, 60) if self.small else self.pick(2_000, 50_000, 1_000_000)
        self.flows, self.parameters, self.durations = [], {}, {}
        self.dead, self.others, self.first_others, self.reservoirs = (), {}, {}, ()
        self.vector_axis, self.typical = None, {"commuting": 1}
        self.route = self.pick(*["direct"] * 7, "vector", "vector", "reservoir")
        self.start = datetime.date.fromisoformat(self.pick(*STARTS)) if self.maybe(0.5) else None
        whole = [random.randint(2, self.days // 8 + 3), random.randint(3, self.days // 2)]
        self.moments = [0, *whole, whole[0], whole[0] + self.pick(0.25, 0.5, 0.7)]
        self.draw_groups()
        self.draw_disease()
        self.draw_demography()
        self.draw_durations()
        self.draw_variation()
        strata.draw_layers(self)
        strata.draw_changes_of_stratum(self)

    def pick(self, *options):
        return self.random.choice(options)

    def maybe(self, chance):
        return self.random.randint(0, 99) >= 100 * (1 - chance)

    def between(self, low, high):
        return float(f"{low + (high - low) * self.random.randint(0, 100) / 100:.3g}")

    def some(self, names):
        return self.random.sample(list(names), self.random.randint(1, len(names) - 1))

    def add(self, name, source, target, rate, by=None, over="N", **parameters):
        self.flows.append(Flow(name, source, target, rate, by, over))
        self.parameters |= parameters

    def draw_groups(self):
        self.places, self.links, self.commuters, self.travel = (), {}, {}, None
        self.axes = strata.draw_axes(self) if self.maybe(0.4) else {}
        groups = Description((), {}, {}, self.days, axes=self.axes)
        self.strata, self.layers, self.has_matrix = groups.strata, groups.layers, groups.has_matrix
        self.typical |= dict.fromkeys(self.layers, 1)
        if self.maybe(0.3):
            self.places = ("Una", "Ilheus", "Itabuna")[: 2 if self.small else self.pick(2, 3)]
            self.travel = self.pick("continuous", "weekly", "commuting", "commuters")
            pairs = list(itertools.combinations(self.places, 2))[: self.pick(2, 3)]
            if self.travel == "commuters":
                self.draw_commuters(pairs)
                return
            self.links = {pair: self.pick(1, 2, 3) for pair in pairs}
            busy = 4 if self.travel == "commuting" else 1
            self.parameters["passengers"] = busy * (2 if self.small else self.size // 100)
            if self.travel == "commuting" and self.maybe(0.5):
                self.parameters["stay"] = 0.8
            elif self.travel == "commuting":
                self.parameters["stay"] = 1 / 3

    def draw_commuters(self, pairs):
        """Few enough that no place is capped, whatever quarantine and deaths leave of it."""
        for pair in pairs:
            for way in self.pick([pair], [pair[::-1]], [pair, pair[::-1]], [pair, pair[::-1]]):
                people = round(self.size * self.pick(0.03, 0.08, 0.15))
                self.commuters[way] = (people, self.pick(None, 0.25, 0.6))
        if any(stay is None for _, stay in self.commuters.values()):
            self.parameters["stay"] = self.pick(1 / 3, 0.6)
        self.parameters["commuting"] = self.pick(1, 1, 0.7, self.spread(ByPlace, self.places, 0.7))

    def draw_disease(self):
        gamma = self.between(0.3, 0.5) if self.long else self.between(0.15, 0.4)
        beta = round(gamma * self.between(1.6, 3.2), 3)
        self.parameters |= {"gamma": gamma, "beta": beta}
        latent, immune = self.maybe(0.4), self.maybe(0.8)
        self.hosts = ["S", *"E" * latent, "I", *"R" * immune]
        self.infected = ["E", "I"] if latent else ["I"]
        first, self.recovered = self.infected[0], "R" if immune else "S"
        by, over = {"I": 1} | ({"E": 0.3} if latent and self.maybe(0.4) else {}), "N"
        rate = "beta"
        if self.route == "vector":
            by, rate = self.draw_vectors()
            if self.maybe(0.2) and not self.vector_axis:  # which a reservoir rules out
                self.draw_reservoir(declared=True)
                self.add("drinking", "S", first, "0.1", {"W": 1})
        elif self.route == "reservoir":
            self.draw_reservoir(declared=self.maybe(0.7))
            by, over = {"W": 1}, self.pick("N", f"{self.size} + W")
        elif not self.has_matrix and self.maybe(0.1):
            over, by = "1", {name: weight / self.size for name, weight in by.items()}
        self.add("infection", "S", first, rate, by, over)
        if latent:
            self.add("onset", "E", "I", "sigma", sigma=self.between(0.3, 0.8))
            if self.maybe(0.2):
                self.add("clearance", "E", self.recovered, "0.1")
        crowded = f"gamma / (1 + total(I) / {self.size})"
        recovery = self.pick(*["gamma"] * 8, crowded, "gamma * (1 - 0.5 * I / (N + 1))")
        self.add("recovery", "I", self.recovered, recovery)
        if immune and self.maybe(0.55):
            omega = self.pick(0.001, 0.002, 0.004, 0.02) if self.long else self.between(0.05, 0.25)
            self.add("waning", "R", "S", "omega", omega=omega)
        if immune and self.maybe(0.15):
            self.add("reinfection", "R", first, f"0.3 * {rate}", by, over)
        if self.maybe(0.2):
            self.hosts.append("V")
            self.add("lapse", "V", "S", "fading", fading=self.between(0.02, 0.15))
            if self.maybe(0.4):
                self.add("breakthrough", "V", first, f"0.2 * {rate}", by, over)
        if not self.long and self.maybe(0.15):
            if self.maybe(0.5):
                self.add("imports", None, first, "arrivals", arrivals=self.between(0.05, 0.3))
            else:
                self.add("spillover", "S", first, "spill", spill=0.2 / self.size)

    def draw_reservoir(self, declared):
        """With `reservoirs=`, or as a population of its own."""
        self.first_others["W"], decay = 0, "xi"
        if declared:
            self.reservoirs, decay = ("W",), self.pick("xi", "xi * (1 + I / (N + 1))")
        else:
            self.others = {"water": ["W"]}
        self.add("shedding", None, "W", "shed * I", shed=0.4)
        self.add("decay", "W", None, decay, xi=self.between(0.3, 0.5))

    def draw_vectors(self):
        adults = ["Ms", *["Me"] * self.maybe(0.3), "Mi"]
        self.first_others = {"Ms": self.size // 2, "Mi": self.pick(0, 1)}
        self.infected += adults[1:]
        self.add("biting", "Ms", adults[1], "bite", {"I": 1}, "H", bite=self.between(0.4, 0.8))
        if "Me" in adults:
            self.add("ripening", "Me", "Mi", "0.4")
        for name in adults:
            self.add(f"{name}_dying", name, None, "mortality", mortality=0.12)
        if self.maybe(0.5):
            laying = f"eggs * (1 - total(A) / {self.size // 2}) * ({' + '.join(adults)})"
            self.add("laying", None, "A", laying, eggs=self.pick(0.4, 0.8))
            self.add("emergence", "A", "Ms", "0.15")
            self.first_others["A"] = self.size // 4
            adults.insert(0, "A")
        else:
            self.add("emergence", None, "Ms", "hatch", hatch=0.06 * self.size)
        self.others = {"M": adults}
        weight, factor = strata.draw_vector_strata(self) if self.maybe(0.4) else (1, "")
        return {"Mi": weight}, "beta" + factor

    def draw_demography(self):
        if self.maybe(0.25):
            self.dead = ("D",)
            self.add("fatality", "I", "D", "alpha", alpha=self.between(0.005, 0.03))
        if self.maybe(0.5):
            mu = self.between(0.0005, 0.002) if self.long else self.between(0.004, 0.015)
            grave = self.pick(None, "D")
            self.dead = ("D",) if grave else self.dead
            for name in self.hosts:
                self.add(f"{name}_dying", name, grave, "mu", mu=mu)
            if self.maybe(0.5):
                self.add("births", None, "S", self.pick("mu * N", "mu * N", "mu * total(N)"))
            elif self.maybe(0.7):
                self.add("births", None, "S", "newborn", newborn=round(mu * self.size, 3))

    def duration(self):
        erlangs = [("Erlang", 2), ("Erlang", 3), ("Erlang", 2, 3.5)]
        timed = [("Fixed", 3), ("Uniform", 1, 6), ("Tabulated", {1: 0.3, 2: 0.3, 5: 0.4})]
        timed += [("Gamma", 3, 2.5), ("Gamma", 4, 2), ("Lognormal", 4, 2.4)]
        mean = 3.5 if self.small else self.pick(3.5, None)
        timed += [self.pick(("GammaByShape", mean, 2.7), ("LognormalBySigma", mean, 0.6))]
        return self.pick(*erlangs, *([] if self.long else timed))

    def draw_durations(self):
        if self.maybe(0.3):
            left = sorted({flow.source for flow in self.flows if flow.plain} & set("EIR"))
            for name in self.random.sample(left, min(len(left), self.pick(1, 1, 2))):
                self.durations[name] = self.duration()

    def draw_variation(self):
        """Makes transmission, and perhaps recovery, differ by time, place or stratum."""
        beta, gamma = self.parameters["beta"], self.parameters["gamma"]
        first = self.pick(*self.moments[1:])
        last = round(first + self.span(), 2)
        today = self.start.timetuple().tm_yday if self.start else 0
        turn = (today + int(first)) % 365 + self.pick(0, 0.5)
        rows = sorted({0, int(first), int(last), self.days})
        forms = [
            f"base * seasonal({self.between(0.2, 0.6)}, {self.pick(15, 200)})",
            f"base * (1 - 0.95 * (t > {first}) * (t < {last}))",
            f"base * where(t >= {first}, 0.6, 1.2)",
            f"base * where(day_of_year < {turn}, 1.2, 0.5)",
            f"base * gamma / {gamma}",
            Series({day: round(beta * self.pick(0.1, 0.7, 1, 1.3), 3) for day in rows}),
        ]
        recurring = [
            "base * where(weekday < 5, 1.2, 0.3)",
            f"base * (0.5 + (t % {self.pick(4.5, 7, 30)} < {self.pick(2, 3.25)}))",
            f"base * (0.6 + 0.8 ** floor(t / {self.pick(3.5, 7, 30.25)}))",
            *["base * (0.5 + (t % 6.5) / 6)"] * (not self.small),  # too steep for thinning
            *["base * (1.2 - 0.9 * holiday)"] * 2,
        ]
        if self.places:
            forms.append(self.spread(ByPlace, self.places, beta))
            forms.append(Series({day: self.spread(ByPlace, self.places, beta) for day in rows}))
        if self.strata:
            rates = self.spread(ByStratum, self.strata, beta)
            swapped = ByStratum(zip(rates, reversed(rates.values()), strict=True))
            forms += [Series(zip(rows, cycle([rates, swapped]))), strata.by_stratum(self, beta)]
            if self.maybe(0.4):
                self.parameters["gamma"] = strata.by_stratum(self, gamma)
        if self.maybe(0.7 if self.long else 0.6):
            form = self.pick(*(recurring if self.maybe(0.33) else forms))
            del self.parameters["beta"]
            self.parameters |= {"base": beta} if isinstance(form, str) else {}
            if isinstance(form, str) and "holiday" in form:
                self.parameters["holiday"] = self.calendar()
            self.parameters["beta"] = form
        self.typical |= {"beta": beta, "gamma": gamma}

    def month_and_day(self, day):
        """None for the one date that not every year has."""
        date = f"{self.start + datetime.timedelta(days=day):%m-%d}"
        return None if date == "02-29" else date

    def calendar(self):
        """A period and a day."""
        first = self.pick(*self.moments[:4])
        days = [first, first + int(self.span()), self.random.randint(0, self.days)]
        entries = [day % 365 for day in days]
        if self.start:
            dates = [self.start + datetime.timedelta(days=day) for day in days]
            forms = [[str(date) for date in dates], [date.timetuple().tm_yday for date in dates]]
            yearly = [self.month_and_day(day) for day in days]
            entries = self.pick(*forms, *[yearly] * all(yearly))
        return Calendar([tuple(entries[:2]), entries[2]])

    def spread(self, kind, names, value):
        return kind({name: round(value * self.between(0.6, 1.4), 3) for name in names})

    def span(self):
        return self.random.randint(self.days // 5, self.days // 2) + self.pick(0, 0, 0, 0.5)

    def timing(self, by_stratum=True, of_vectors=False):
        start = self.pick(*self.moments)
        given = {"start": start} if start else {}
        if self.maybe(0.15):
            level = int(self.size * self.pick(0.02, 0.06)) + 1.5
            watched = self.pick("I", "I", "infection")
            given["when"] = f"{watched} > {level}"
            ending = self.pick({}, {"until": f"{watched} < {level / 2}"}, {"lasts": self.span()})
            given |= ending
        elif self.maybe(0.9 if self.long else 0.6):
            given |= self.pick({"lasts": self.span()}, {"end": round(start + self.span(), 2)})
        if self.places and self.maybe(0.4):
            given["places"] = self.some(self.places)
        if self.strata and by_stratum and self.maybe(0.4):
            given["strata"] = self.some(strata.names(self))
        if self.vector_axis and of_vectors and self.maybe(0.5):
            given["strata"] = self.some(self.vector_axis.sizes)
        return given

    def change(self):
        def present(*names):
            return [name for name in names if name in self.parameters]

        of_vectors = present("bite", "hatch", "curing")
        shared = [*present("passengers", "commuting"), *of_vectors]
        rest = present("omega", "sigma", "newborn", "base", "calming", "switch")
        name = self.pick(*["beta"] * 5, "gamma", *shared, *shared, *rest, *self.layers * 5)
        factor = self.pick(0.5, 0.7, 1.5)
        closes = name in ("beta", "passengers", "commuting", *self.layers)
        if closes and self.maybe(0.8 if self.long else 0.3):
            factor = self.pick(0, 0.05)
        effect = {"factor": factor}
        if self.maybe(0.4):
            effect = {"to": round(factor * (self.parameters | self.typical)[name], 4)}
        return {"parameter": name} | effect | self.timing(name not in shared, name in of_vectors)

    def source(self):
        """The default is left to the product only where just one compartment can be infected."""
        if "R" in self.hosts and not self.revaccinate and self.maybe(0.15):
            return {"source": ["S", "R"]}
        lone = sum(bool(flow.by) and flow.source in self.hosts for flow in self.flows) == 1
        return {} if lone and self.maybe(0.6) else {"source": "S"}

    def vaccination(self, has_v):
        given = {"source": "V", "target": "V2"} if has_v and self.maybe(0.3) else self.source()
        if "target" in given and "fading_2" not in self.parameters:
            self.add("late_lapse", "V2", "S", "fading_2", fading_2=0.02)
        daily = self.between(0.01, 0.06) / (10 if self.long else 1)
        doses = max(1, round(daily * self.size))
        given |= self.pick({"rate": round(daily * 1.5, 4)}, {"doses": doses})
        if not self.long and self.maybe(0.3):
            given["stock"] = self.size // self.pick(4, 8)
        if self.maybe(0.6):
            given["efficacy"] = self.pick(0.4, 0.7, 0.9)
        if not self.long and self.maybe(0.25):
            delays = [3, ("Erlang", 2, 4), ("Erlang", 1, 2), ("Uniform", 1, 6)]
            given["delay"] = self.pick(*delays, ("Gamma", 3, 2.5), ("Lognormal", 4, 2.4))
        if self.revaccinate:
            given["revaccinate"] = True
        return given | self.timing()

    def pulse(self, has_v):
        ends = [self.source(), self.source(), {"source": "I", "target": self.recovered}]
        ends += [{"source": "V", "target": "S"}] * has_v
        ends += [{"source": "S", "target": "R"}] * ("R" in self.hosts)
        given = self.pick(*ends) | {"share": self.pick(0.1, 0.3, 0.6)} | self.timing()
        if self.maybe(0.35):
            given["every"] = self.pick(60, 91) if self.long else self.pick(4, 7, 7, 2.5)
        return given

    def quarantine(self, has_v):
        sick = [name for name in self.infected if name in self.hosts]
        choices = [["I"], ["I"], sick, sick, sick[:1]]
        if self.places:
            choices += [["S", "I"], *[["V", "I"]] * has_v]
        return {"compartments": self.pick(*choices), "share": self.pick(0.2, 0.5)} | self.timing()

    def spraying(self):
        ages = self.pick(["adults"], ["larvae"], ["adults", "larvae"])
        ages = ages if "A" in self.first_others else ["adults"]
        return {age: self.between(0.03, 0.2) for age in ages} | self.timing(False, of_vectors=True)

    def interventions(self):
        self.revaccinate = self.maybe(0.2)
        kinds = ["Change", "Change", "Vaccination", "Vaccination", "Pulse", "Pulse", "Quarantine"]
        kinds += ["Change"] * 2 * len(self.layers)
        kinds += ["VectorControl"] * 3 * (self.route == "vector") + ["Change"] * 8 * self.long
        plan, kind = [], None
        for _ in range(self.pick(0, 0, 1, 2, 3) if self.long else self.pick(0, 1, 2, 2, 3, 3, 4)):
            again = kind and self.maybe(0.35)
            kind = kind if again else self.pick(*kinds)
            has_v = "V" in self.hosts or any(p.moves_people and p.target == "V" for p in plan)
            given = {
                "Change": self.change,
                "Vaccination": lambda has_v=has_v: self.vaccination(has_v),
                "Pulse": lambda has_v=has_v: self.pulse(has_v),
                "Quarantine": lambda has_v=has_v: self.quarantine(has_v),
                "VectorControl": self.spraying,
            }[kind]()
            each = Intervention(kind, given)
            if again and "end" not in given and self.maybe(0.6):
                each = each.but(start=plan[-1].get("start"))
            plan.append(each)
        return tuple(plan)

    def initial(self):
        places, groups = self.places or [None], self.strata or {None: 1}
        if len(self.axes) > 1 and not self.small and self.maybe(0.5):
            groups = self.pick(*self.axes.values()).sizes
        initial = {"S": {}, "I": {}}
        seeded = (places[0], self.pick(*groups))
        immune = "R" in self.hosts and self.maybe(0.3)
        for place, scale in zip(places, (1, 0.75, 1.5), strict=False):
            for stratum, share in groups.items():
                cell, people = (place, stratum), round(self.size * scale * share)
                seeds = self.pick(1, 2, 4) if self.small else self.pick(1, 10, 40)
                initial["I"][cell] = seeds * (cell == seeded)
                if immune:
                    initial.setdefault("R", {})[cell] = people // 8
                initial["S"][cell] = people - initial["I"][cell] - immune * (people // 8)
        for name, count in self.first_others.items():
            kinds = self.vector_axis.sizes if self.vector_axis and name != "W" else {None: 1}
            initial[name] = {
                (place, kind): round(count * share)
                for place in places
                for kind, share in kinds.items()
            }
        return initial

    def finish(self):
        plan = self.interventions()
        if self.maybe(0.2 if self.small else 0.04):
            noise.draw_white_noise(self)
        drift = noise.draw_drift(self) if self.maybe(0.2 if self.small else 0.04) else {}
        setup = Description(
            tuple(self.flows),
            self.parameters,
            self.initial(),
            self.days,
            infected=(*self.infected, *["W"] * ("W" in self.first_others)),
            dead=self.dead,
            others=self.others,
            durations=self.durations,
            reservoirs=self.reservoirs,
            axes=self.axes,
            vector_axis=self.vector_axis,
            drift=drift,
            places=self.places,
            links=self.links,
            commuters=self.commuters,
            travel=self.travel,
            start=self.start,
            dated=bool(self.start) and self.maybe(0.7),
            interventions=plan,
        )
        if strains.can_have_strains(setup) and self.maybe(0.15):
            return strains.draw_strains(self, setup)
        return setup
