"""Numbers, lists, switches and objects, in whatever type they come."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epimodels
from agents import Agents, Lots, Network, Plane, graphs
from agents.town import Clinics
from calibration import Abc, Mle, Observation, contest, fit, read_observation
from epimodels import (
    Change,
    InputError,
    Ode,
    Setup,
    Strata,
    averted,
    catalogue,
    read_series,
    read_table,
    resumable,
    run,
    run_variants,
)
from metapop import Region, graph_metrics, gravity_links, read_links, read_places

SIR = catalogue.sir, {}, {"S": 98, "I": 2}


def test_a_generator_chooses_the_same_strata_each_time():
    stop = Change("beta", to=0, strata=(name for name in "ab"))
    setup = Setup(*SIR, days=5, strata=Strata(["a", "b"]), interventions=[stop])
    for each in setup, setup.with_values({"gamma": 0.1}):
        assert run(each, Ode()).S[0, -1].sum() == pytest.approx(98)


def test_no_setting_is_spent_by_its_first_use():
    network = Network(graphs.erdos_renyi(100, 4), seeds={"I": iter([3, 7])})
    assert Agents(network).space.seeds == {"I": (3, 7)}
    assert Lots(2, rows=5, columns=5, seeds={"I": iter([1])}).seeds == {"I": (1,)}
    assert Clinics(ill=iter(["I"])).ill == ("I",)
    assert Observation([1], [1], of="I", strata=iter("a")).strata == ("a",)


@pytest.mark.parametrize("unordered", [{Change("beta", to=0)}, {Change("beta", to=0): False}])
def test_interventions_need_an_order(unordered):
    with pytest.raises(InputError, match="must be a list"):
        Setup(*SIR, days=5, interventions=unordered)


def test_keeping_nothing_is_refused():
    with pytest.raises(InputError, match="`keep` is empty"):
        run(Setup(*SIR, days=5), Ode(), keep=[])


@pytest.mark.parametrize("collection", [list, set, iter, np.array, pd.Index])
def test_marks_of_missing_cells_come_in_any_collection(collection):
    frame = pd.DataFrame({"day": [1, 2, 3], "cases": ["4", "X", "Y"]})
    cases = read_table(frame, missing=collection(["X", "Y"])).to_pandas()["cases"]
    assert cases.isna().tolist() == [False, True, True]


def test_rows_to_skip_may_come_from_a_generator():
    frame = pd.DataFrame({"state": ["BA", "SE", "RJ"], "people": [1, 2, 3]})
    for source in frame, read_table(frame):
        table = read_table(source, skip=({"state": name} for name in ("BA", "SE")))
        assert table.text("state") == ["RJ"]


PLACES = pd.DataFrame(
    {"name": ["a", "b"], "population": [100, 400], "latitude": [0, 1], "longitude": [0, 0]}
)


def _region(**travel):
    return Region(read_places(PLACES), **travel)


def _gravity(**settings):
    return gravity_links(read_places(PLACES), **settings)


def _solved(**settings):
    return run(Setup(*SIR, days=5), Ode(**settings))


@pytest.mark.parametrize("value", ["0.005", [[0.005]], float("nan")])
@pytest.mark.parametrize(
    ("call", "name"),
    [
        (_region, "passengers"),
        (_region, "stay"),
        (_gravity, "scale"),
        (_gravity, "population_power"),
        (_gravity, "distance_power"),
        (_solved, "rtol"),
        (_solved, "atol"),
        (_solved, "max_steps_per_day"),
        (Abc, "tolerance"),
        (Abc, "min_acceptance"),
        (lambda every: resumable("unused", every=every).__enter__(), "every"),
        (lambda seed: graph_metrics(_gravity(), seed=seed), "seed"),
    ],
)
def test_a_setting_that_is_no_number_is_refused_by_name(call, name, value):
    with pytest.raises(InputError, match=name):
        call(**{name: value})


@pytest.mark.parametrize("kind", [np.float32, np.array, jnp.asarray, xr.DataArray])
def test_a_number_may_come_out_of_an_array(kind):
    links = _gravity(scale=kind(2), population_power=kind(0.5), distance_power=kind(0))
    assert links.departures.tolist() == pytest.approx([2 * (100 * 400) ** 0.5])
    solved = _solved(rtol=kind(2**-20), atol=kind(2**-20))
    assert solved.I.equals(_solved(rtol=2**-20, atol=2**-20).I)


@pytest.mark.parametrize("kind", [["weekly"], {"weekly": 1}, np.array(["weekly", "commuting"])])
def test_a_collection_is_no_name(kind):
    with pytest.raises(InputError, match="unknown kind of travel"):
        _region(kind=kind)


def test_a_name_may_come_out_of_a_result():
    variants = {"slow": {"beta": 0.1}}
    result = run_variants(Setup(*SIR, days=5), Ode(), variants)
    found = averted(result, against=result["variant"][1])
    assert found.equals(averted(result, against="slow"))


SHORT = Setup(*SIR, days=5)
CASES = pd.DataFrame({"day": [1, 2, 3], "cases": [1, 2, 3]})
TRIPS = pd.DataFrame({"a": ["a"], "b": ["b"], "departures": [4]})


def _fitted(setup=SHORT, **settings):
    return fit(setup, Observation([1], [2], of="I"), {"beta": (0.1, 1)}, **settings)


def _links(**settings):
    return read_links(TRIPS, read_places(PLACES), **settings)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (_links, "directed"),
        (_links, "skip_unknown"),
        (_region, "random"),
        (_solved, "stiff"),
        (_solved, "damped"),
        (Agents, "single_jump"),
        (lambda **given: Agents(Plane(9, 9, 1, **given)), "per_contact"),
        (lambda **given: read_series(CASES, "cases", **given), "repeat"),
        (lambda **given: read_series(CASES, "cases", **given), "interpolate"),
        (lambda **given: _fitted(method=Mle(**given)), "profile"),
    ],
)
def test_the_text_false_never_acts_as_true(call, name):
    with pytest.raises(InputError, match=f"{name} must be True or False"):
        call(**{name: "false"})


@pytest.mark.parametrize(("directed", "departures"), [("true", 2), (1, 2), (np.False_, 4), (0, 4)])
def test_a_switch_that_acts_as_it_reads_is_taken(directed, departures):
    assert _links(directed=directed).departures.tolist() == [departures]


@pytest.mark.parametrize(
    "call",
    [
        run,
        epimodels.elasticities,
        epimodels.solve_function,
        lambda setup, engine: epimodels.sweep(setup, engine, {"beta": [1]}),
        lambda setup, engine: run_variants(setup, engine, {"slow": {"beta": 0.1}}),
        lambda setup, engine: epimodels.critical_value(setup, engine, "beta", (0, 1)),
        lambda setup, engine: _fitted(setup, engine=engine),
    ],
)
def test_a_model_is_no_setup_and_a_name_no_engine(call):
    with pytest.raises(InputError, match=r"setup must be a Setup\(.*not Model"):
        call(catalogue.sir, Ode())
    for engine, found in ("ode", "'ode'"), (Ode, "the class Ode"):
        with pytest.raises(InputError, match=f"engine must be one such as .*not {found}"):
            call(SHORT, engine)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: epimodels.r0(catalogue.sir), "setup must be"),
        (lambda: Setup(*SIR, days=5, region=read_places(PLACES)), "region must be"),
        (lambda: Region(PLACES), "places must be"),
        (lambda: Region(read_places(PLACES), TRIPS), "links must be"),
        (lambda: _region(corridors=[["a", "b"]]), "corridors must be"),
        (lambda: fit(SHORT, [1, 2], {"beta": (0.1, 1)}), "nothing to fit to"),
        (lambda: contest(SHORT, Agents(), None, {"beta": (0.1, 1)}, after=2), "nothing to fit to"),
        (lambda: Strata(2), "names of strata must be"),
        (lambda: read_observation(CASES, of="I", noise=["normal"]), "unknown `noise`"),
    ],
)
def test_the_wrong_kind_of_object_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("none", [[], ()])
def test_an_empty_list_of_links_leaves_places_isolated(none):
    region = Region(read_places(PLACES), none)
    assert (region.coupling, region.unlinked) == (None, ("a", "b"))
    with pytest.raises(InputError, match="links must be"):
        Region(read_places(PLACES), [("a", "b", 4)])
