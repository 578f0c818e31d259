"""Each engine, held to the reference."""

import re
from dataclasses import replace

import agents
import calibration
import epimodels
import metapop
from tests.conformance.comparison import arrays, sample_faults, stepped_faults, tallied
from tests.conformance.program import build, build_space
from tests.conformance.reference.exact import Exact
from tests.conformance.reference.people import People
from tests.conformance.reference.strains import written_out
from tests.conformance.reference.tracing import Traced

# Replicates and standard errors: a cheap, touchy look, whose alarm a fresh sample must confirm.
LOOKS = ((600, 3.5), (3000, 5))
HYBRID_LOOKS = ((200, 3.5), (1000, 5))
INDIVIDUAL_LOOKS = ((300, 3.5), (1500, 5))
INDIVIDUAL_STEPS = (1 / 16, 1 / 32)  # at first order their own can be 1/256, which takes minutes
STEP_ERROR, STEP_ERROR_IN_SPACE = 0.01, 0.02
EXTINCTION_ERROR = 0.002
MOST_STATES = 16
HYBRID_STEP = 1 / 16  # its own, finer while cases are few, takes minutes for one sample


def solved(setup, **options):
    return epimodels.run(build(setup), epimodels.Ode(**options))


def ode(**options):
    return lambda setup, curve, random: curve.faults(arrays(solved(setup, **options), setup))


def automaton(setup, curve, random):
    result = epimodels.run(build(setup), agents.Automaton(agents.Lots(1, 2, 2)))
    return stepped_faults(arrays(result, setup), curve, STEP_ERROR_IN_SPACE)


def against_exact(
    setup,
    random,
    engine,
    step_error,
    *,
    counted=False,
    in_space=False,
    looks=LOOKS,
    twin=None,
    by=None,
):
    twin = among_the_others(setup) if in_space else twin or setup
    # One step throughout lets too few small outbreaks die out.
    one_step = in_space or setup.tells_people_apart or isinstance(engine, metapop.Hybrid)
    extinction_error = STEP_ERROR_IN_SPACE if one_step else EXTINCTION_ERROR
    for replicates, sigmas in looks:
        seed = random.randrange(2**31)
        runs = (by or sample)(setup, engine, replicates, seed)
        process = Traced if setup.tells_people_apart else Exact
        exact = process(twin, 2 * replicates, seed, counted).run()
        found = sample_faults(setup, runs, exact, sigmas, step_error, extinction_error)
        if not found:
            break
    return found


def sample(setup, engine, replicates, seed):
    """In groups, the record also tells how many were infected in each lasting layer."""
    given, options = (build(setup, random=True), engine), {"replicates": replicates, "seed": seed}
    if not (setup.groups and setup.contagions) or setup.groups.is_network:
        return arrays(epimodels.run(*given, **options), setup)
    record = agents.record_infections(*given, **options)
    runs = arrays(record.result, setup)
    for layer in setup.groups.lasting:
        runs[f"infections in {layer}"] = tallied(
            record.table[record.table.layer == layer], setup, replicates
        )
    return runs


def among_the_others(setup):
    """In a space, nobody is their own contact."""
    flows = (replace(flow, over=re.sub(r"\bN\b", "(N - 1)", flow.over)) for flow in setup.flows)
    return replace(setup, flows=tuple(flows))


def counts(setup, curve, random):
    return against_exact(setup, random, epimodels.Counts(), STEP_ERROR)


def particles(setup, curve, random):
    """Data that say nothing leave a filter's particles as they are: runs of the engine."""

    def filtered(setup, engine, replicates, seed):
        days, given = [setup.days // 2, setup.days], build(setup, random=True)
        blind = calibration.Observation(days, [0, 0], of="S", noise="normal", sd=1e9)
        sizes = {"particles": replicates, "draws": replicates, "filters": 1}
        found = calibration.particle_filter(given, blind, engine, seed=seed, **sizes)
        return arrays(found.smoothed, setup)

    engine = random.choice([epimodels.Counts(), epimodels.Counts(), agents.Agents()])
    counted = engine.has_individuals
    return against_exact(setup, random, engine, STEP_ERROR, counted=counted, by=filtered)


def noise_of_zero(setup, curve, random):
    """Noise whose size is 0 leaves the exact process of the setup that has none."""
    sizes = {flow.noise for flow in setup.flows} | {drift.sd for drift in setup.drift.values()}
    silent = replace(setup, parameters=setup.parameters | dict.fromkeys(sizes - {None}, 0.0))
    plain = replace(setup, flows=tuple(replace(f, noise=None) for f in setup.flows), drift={})
    return against_exact(silent, random, epimodels.Counts(), STEP_ERROR, twin=plain)


def gillespie(setup, curve, random):
    half_hourly = setup.places or setup.of_kind("Vaccination") or setup.mentions("seasonal")
    return against_exact(setup, random, epimodels.Gillespie(), STEP_ERROR if half_hourly else 0)


def mixed_agents(setup, curve, random):
    return against_exact(setup, random, agents.Agents(), STEP_ERROR, counted=True)


def hybrid(setup, curve, random):
    """With a threshold that is never reached, every place is random."""
    engine = metapop.Hybrid(setup.places[: random.randint(0, 1)], threshold=10**6, dt=HYBRID_STEP)
    return against_exact(setup, random, engine, STEP_ERROR, looks=HYBRID_LOOKS)


def individuals(setup, curve, random):
    for dt, look in zip(INDIVIDUAL_STEPS, INDIVIDUAL_LOOKS, strict=True):
        is_second_order = setup.groups and not setup.of_kind("Detection")
        engine = agents.Agents(build_space(setup), dt=None if is_second_order else dt)
        found = against_exact(
            setup, random, engine, STEP_ERROR_IN_SPACE, counted=True, looks=[look]
        )
        if not found:
            break
    return found


def individuals_in_a_hybrid(setup, curve, random):
    """With agents in every place."""
    engine = metapop.Hybrid(setup.places, dt=HYBRID_STEP, space=build_space(setup))
    return against_exact(setup, random, engine, STEP_ERROR_IN_SPACE, looks=HYBRID_LOOKS)


def has_few_states(setup):
    """A step's paths, and so the time to compile it, grow with the square of the states."""
    return len(People(written_out(setup) if setup.strains else setup).states) <= MOST_STATES


def suits_the_hybrid(setup):
    """Places, and little else that multiplies the state: this engine is the slowest to compile."""
    simple = sum(map(bool, (setup.strata, setup.non_hosts, setup.durations))) <= 1
    return setup.places and simple and has_few_states(setup) and not setup.has_white_noise


def agents_who_all_meet(setup, curve, random):
    people = sum(sum(cells.values()) for cells in setup.initial.values())
    complete = agents.graphs.erdos_renyi(people, people - 1, seed=0)
    engine = agents.Agents(random.choice([agents.Network(complete), agents.Lots(1, 1, 1)]))
    return against_exact(setup, random, engine, STEP_ERROR_IN_SPACE, counted=True, in_space=True)


def is_one_closed_crowd(setup):
    """Only then does the manual fix what a space's mean number of contacts is."""
    closed = all(flow.source and flow.target and flow.over == "N" for flow in setup.flows)
    return closed and not (setup.dead or setup.non_hosts or setup.places or setup.has_matrix)
