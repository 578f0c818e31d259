"""What is expected of each ability in each setting: it works, or is refused for a reason."""

from collections.abc import Callable
from typing import NamedTuple

from epimodels import InputError, ModelWarning
from tests.pairings import abilities as check
from tests.pairings import features, fitting, individuals
from tests.pairings.settings import Setting


class Refusal(NamedTuple):
    mark: str  # on the manual's page
    reason: str
    message: str  # a pattern, with the cause and then the mend
    applies: Callable[[Setting], bool]
    raised: type = InputError  # the tests make errors of warnings


ONE_PLACE = Refusal(
    "one place",
    "The automaton, and any space but groups, is one place. With several, use groups, well-mixed "
    "agents or the ODE.",
    r"is one place.*With places.*use ('mixed'|the ODE)",
    lambda setting: setting.is_one_place and setting.coupling is not None,
)
NO_MAP = Refusal(
    "no map",
    "Only a town has breeding sites and areas. Run it with `Agents(Town(...))`.",
    r"town's map.*Agents\(Town",
    lambda setting: setting.engine != "town",
)
NO_LIKELIHOOD = Refusal(
    "ODE only",
    "`mle` and `nuts` need the ODE's likelihood and its gradient. Use the ODE, or another method.",
    r"needs (a likelihood|the ODE).*Use engine = \"ode\", or method = .*\"abc\"",
    lambda setting: setting.engine != "ode",
)
NOT_RANDOM = Refusal(
    "not random",
    "`if2` and `pmmh` filter random runs. Use `mle` or `nuts`, or for the automaton `abc`.",
    r"is not random.*Use engine = \"counts\"",
    lambda setting: setting.engine in ("ode", "automaton"),
)
ITSELF = Refusal(
    "itself",
    "The ODE is the reference, and so is a hybrid with no agents and no threshold. Give another "
    "engine; `surto compare` takes agents in their place.",
    r"is the ODE itself.*such as Agents",
    lambda setting: setting.engine == "ode",
)
NO_LINKS = Refusal(
    "no links",
    "One place has no travel to rank. Give it places and links.",
    r"no links to rank.*Give|needs \[places\].*Add|give one source of links",
    lambda setting: setting.coupling is None,
)
NO_GRADIENT = Refusal(
    "no gradient",
    "The ranking is a gradient of the ODE. Leave `engine` out; `travel.rank` solves the ODE "
    "whatever the scenario's engine.",
    r"gradient of the ODE.*Leave out",
    lambda setting: setting.engine != "ode",
)
NO_MATRIX = Refusal(
    "no matrix",
    "A space decides who meets whom. For a contact matrix or its layers, use well-mixed agents.",
    r"contact matrix.*use 'mixed'",
    lambda setting: setting.has_space and setting.has_agents,
)
NO_RESERVOIR = Refusal(
    "no reservoir",
    "A town has people and mosquitoes alone. Use another space, or well-mixed agents.",
    r"(?i)town.*reservoir|reservoir.*town",
    lambda setting: setting.engine == "town",
)
NO_VECTOR_STRATA = Refusal(
    "one kind",
    "A town's mosquitoes have no strata. Use another space, or well-mixed agents.",
    r"(?i)town.*strata|strata.*town",
    lambda setting: setting.engine == "town",
)
NO_WHITE_NOISE = Refusal(
    "no steps",
    "White noise needs a step's hazard all at once. Use `Counts` or agents, or a `Drift`.",
    r"white noise.*Use counts",
    lambda setting: setting.engine in ("gillespie", "hybrid", "town"),
)
LEFT_OUT = Refusal(
    "left out",
    "The ODE and the automaton run without the [noise](../explanation/noise.md), and warn. Use a "
    "random engine.",
    r"noise",
    lambda setting: setting.engine in ("ode", "automaton"),
    ModelWarning,
)
THE_MEAN = Refusal(
    "the mean",
    "Without individuals, each rate takes its mean over the [trait](../explanation/traits.md), "
    "with a warning. "
    "Run agents.",
    r"no individuals, so each rate takes its mean.*run agents",
    lambda setting: not setting.has_individuals,
    ModelWarning,
)
NO_INDIVIDUALS = Refusal(
    "no individuals",
    "The record, and test and trace, follow individuals. Run agents, or a hybrid with places of "
    "agents.",
    r"no individuals.*Run agents|follow individuals.*Use agents",
    lambda setting: not setting.has_individuals,
)
NO_MIGRANTS = Refusal(
    "†",
    "With `continuous` or `weekly` travel, a hybrid's migrants come from places that have no "
    "individuals. Use commuting, or agents in every place.",
    r"hybrid's migrants.*kind = \"commuting\"",
    lambda setting: setting.is_hybrid and setting.migrates and not setting.has_groups,
)
OWN_RULES = Refusal(
    "own rules",
    "A town's ill follow its own rules. Use a `Quarantine`, or groups.",
    r"town's ill follow its own rules.*Use a Quarantine",
    lambda setting: setting.engine == "town",
)
STRANGERS = Refusal(
    "strangers",
    "Tracing needs contacts that last. Use groups, which a hybrid takes too, or a network.",
    r"contacts that last.*Use groups",
    lambda setting: not (setting.has_groups or setting.engine == "network"),
)
NO_RING = Refusal(
    "no ring",
    "A ring's doses are shared among individuals, and a hybrid's other places have none. Run "
    "agents in every place.",
    r"ring vaccination.*Run agents in every place",
    lambda setting: setting.is_hybrid,
)
_OF_TRAITS = ONE_PLACE, THE_MEAN, NO_MIGRANTS
_OF_INDIVIDUALS = NO_INDIVIDUALS, ONE_PLACE, NO_MIGRANTS


class Ability(NamedTuple):
    label: str
    check: Callable[[Setting], None]
    refusals: tuple[Refusal, ...] = (ONE_PLACE,)  # the first that applies is the one given

    def refusal(self, setting):
        return next((each for each in self.refusals if each.applies(setting)), None)


ABILITIES = [
    Ability("`run`", check.plain_run),
    Ability("`Change`", check.change),
    Ability("`Vaccination`", check.vaccination),
    Ability("`Pulse`", check.pulse),
    Ability("`Quarantine`", check.quarantine),
    Ability("`VectorControl`", check.vector_control),
    Ability("`SiteRemoval`", check.site_removal, (ONE_PLACE, NO_MAP)),
    Ability("An intervention's `area`", check.in_an_area, (ONE_PLACE, NO_MAP)),
    Ability("`ageing`", features.ageing),
    Ability("`ageing_on`", features.cohorts),
    Ability("`moves`", features.moves),
    Ability("`to_stratum`", features.to_stratum),
    Ability("A birth's `to_stratum`", features.births_into_a_stratum),
    Ability("`total`", features.total_over_strata),
    Ability("`Strata.cross`", features.crossed_strata),
    Ability("Contact layers", features.layers, (ONE_PLACE, NO_MATRIX)),
    Ability("`vector_strata`", features.vector_strata, (ONE_PLACE, NO_VECTOR_STRATA)),
    Ability("`Calendar`, `weekday`", features.calendar),
    Ability("`%`, `floor`, `day_of_year`", features.cycles_of_time),
    Ability("A `Gamma` stay", features.gamma_stay),
    Ability("A `Lognormal` stay", features.lognormal_stay),
    Ability("`reservoirs`", features.reservoir, (ONE_PLACE, NO_RESERVOIR)),
    Ability("`with_strains`", features.strains),
    Ability("White noise", features.white_noise, (ONE_PLACE, NO_WHITE_NOISE, LEFT_OUT)),
    Ability("`Drift`", features.drift, (ONE_PLACE, LEFT_OUT)),
    Ability("A trait in a rate", individuals.trait_in_a_rate, _OF_TRAITS),
    Ability("A trait in a weight", individuals.trait_in_a_weight, _OF_TRAITS),
    Ability("`record_infections`", individuals.record, _OF_INDIVIDUALS),
    Ability("`Detection`", individuals.detection, (*_OF_INDIVIDUALS, OWN_RULES)),
    Ability("`Tracing`", individuals.tracing, (*_OF_INDIVIDUALS, STRANGERS)),
    Ability(
        "Ring vaccination", individuals.ring_vaccination, (*_OF_INDIVIDUALS, NO_RING, STRANGERS)
    ),
    Ability("A variant of values", check.variant_of_values),
    Ability("A variant with interventions", check.variant_with_interventions),
    Ability("`averted`", check.averted),
    Ability("`sweep`", check.sweep),
    Ability("`critical_value`", check.critical),
    Ability("`least_rate`", check.least_vaccine_rate),
    Ability("`least_stock`", check.least_vaccine_stock),
    Ability("`fit` by `mle`", fitting.mle, (NO_LIKELIHOOD,)),
    Ability("`fit` by `nuts`", fitting.nuts, (NO_LIKELIHOOD,)),
    Ability("`fit` by `abc`", fitting.abc),
    Ability("`fit` by `if2`", fitting.if2, (NOT_RANDOM, ONE_PLACE)),
    Ability("`fit` by `pmmh`", fitting.pmmh, (NOT_RANDOM, ONE_PLACE)),
    Ability("`particle_filter`", fitting.particle_filter),
    Ability("`fit.project`", fitting.projection),
    Ability("`forecast`", fitting.forecast),
    Ability("`diagnose`", check.diagnose, (ONE_PLACE, ITSELF)),
    Ability("`surto compare`", check.compare_command),
    Ability("R0 in a summary", check.r0),
    Ability('`rank_travel(by="delay")`', check.rank_by_delay, (NO_LINKS, NO_GRADIENT)),
    Ability('`rank_travel(by="cases")`', check.rank_by_cases, (NO_LINKS, NO_GRADIENT)),
    Ability("`travel.rank`", check.rank_key, (NO_LINKS, ONE_PLACE)),
]

# The cells that `make test-thorough` runs. They share most of their compiled programs.
SAMPLE = {
    "rank_by_cases": ["ode-weekly"],
    "rank_key": ["ode-weekly"],
    "critical": ["ode-weekly"],
    "diagnose": ["gillespie", "automaton", "hybrid"],
    "compare_command": ["gillespie", "automaton"],
    "averted": ["gillespie", "automaton", "hybrid"],
    "r0": ["automaton"],
    "particle_filter": ["automaton"],
    "forecast": ["automaton"],
    "record": ["lots"],
    "tracing": ["groups"],
}
