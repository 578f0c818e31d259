import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibration import Observation, read_observation
from calibration.observations.alignment import aligned
from calibration.observations.noise_models import NOISES
from calibration.observations.observation_model import bind, terms_of
from epimodels import Calendar, InputError, ModelWarning, Setup, Strata, catalogue, read_table
from metapop import Region, read_places

RUN = Setup(catalogue.sir, {}, {"S": 99, "I": 1}, days=70, start="2022-01-02")
REGION = Region(
    read_places(pd.DataFrame({"id": [2927408, 2910800], "name": ["Salvador", "Feira"]}))
)
TOWNS = Setup(
    catalogue.sir,
    {},
    {"S": 99, "I": 1},
    days=70,
    start="2022-01-02",
    region=REGION,
    strata=Strata(["young", "old"], sizes=[1, 1]),
)
SUNDAYS = np.datetime64("2022-01-02") + 7 * np.arange(4)
TABNET = """DENGUE - Notificações registradas
Casos Prováveis por Município de notificação e Semana epidem. 1º Sintomas(s)
Período:2022
"Município de notificação";"Semana 01";"Semana 02";"Semana 03";"Total"
"292740 SALVADOR";5;-;7;12
"291080 FEIRA DE SANTANA";1;2;-;3
"Total";6;2;7;15
"""


def periods(times, **options):
    rows = aligned(Observation(times, np.ones(len(times)), of="infection", **options), RUN, True)
    return list(zip(rows["begin"], rows["end"], strict=True))


def test_weeks_are_the_same_dated_by_their_sunday_or_their_saturday():
    weeks = [(0, 7), (7, 14), (14, 21), (21, 28)]
    assert periods(SUNDAYS, dated="start") == periods(SUNDAYS + 6) == weeks
    assert periods([0, 7, 14, 21], dated="start") == periods([28, 7, 21, 14]) == weeks


def test_weekly_rows_may_turn_daily():
    times = [7, 14, 21, 28, 29, 30, 31, 32]
    assert periods(times) == list(zip([0, *times], times, strict=False))


def test_a_skipped_week_is_missing_unless_the_user_says_otherwise():
    times = [7, 14, 28, 35]
    with pytest.warns(ModelWarning, match="skip 1 period"):
        assert periods(times) == periods(times, period=7) == [(0, 7), (7, 14), (21, 28), (28, 35)]
    assert periods(times, period="uneven")[2] == (14, 28)
    zeros = Observation(times, [1, np.nan, 3, 4], of="infection", omitted="zero")
    rows = aligned(zeros, RUN, True)
    assert dict(zip(rows["end"], rows["value"], strict=True)) == {7: 1, 21: 0, 28: 3, 35: 4}


@given(
    st.sets(st.integers(12, 58), min_size=2).filter(lambda days: max(np.diff(sorted(days))) <= 12)
)
def test_uneven_periods_tile_the_days(days):
    for dated in "start", "end":
        begins, ends = zip(*periods(list(days), period="uneven", dated=dated), strict=True)
        assert begins[1:] == ends[:-1]
        assert set(begins if dated == "start" else ends) == days


def test_data_outside_the_run_are_named():
    with pytest.raises(InputError, match=r"to 77 \(2022-03-20\), but .* 70 .*1 row.*\"drop\""):
        periods([63, 70, 77])
    with pytest.raises(InputError, match=r"from day -6 \(2021-12-27\)"):
        periods([0, 7, 14])
    with pytest.warns(ModelWarning, match="Left out 1 row"):
        assert periods([63, 70, 77], outside="drop") == [(56, 63), (63, 70)]


@pytest.mark.parametrize(
    ("times", "values", "options", "message"),
    [
        ([1, 1], [1, 2], {}, "time 1 comes twice"),
        ([1, 2], [1, -2], {}, r"counts, not -2 \(at 2\)"),
        ([1, 2.5], [1, 2], {}, "not a whole day"),
        ([1, 2], [1], {}, "Pair them"),
        ([1, 2], [np.nan] * 2, {}, "no values"),
        ([7, 10], [1, 2], {"period": 7}, "count twice"),
        ([1, 2], [1, 2], {"dated": "begin"}, "`dated`"),
        ([1, 2], [1, 2], {"sd": 2}, 'noise = "normal"'),
        ([1, 2], [1, 5], {"noise": "binomial", "trials": 3}, "5 of 3 trials"),
        ([1, 1], [1, 2], {"by_place": ["Salvador", "Fiera"]}, "Did you mean 'Feira'"),
        ([1, 1], [1, 2], {"by_place": ["Salvador", "292740"]}, "two names"),
    ],
)
def test_faulty_data_are_named(times, values, options, message):
    with pytest.raises(InputError, match=message):
        aligned(Observation(times, values, of="infection", **options), TOWNS, True)


NEW, ILL = np.random.default_rng(0).random((2, 71, 2, 2))


def expected(observation):
    observed = bind(observation, TOWNS, terms_of(observation, None, ()))
    return observed.expected({"infection": NEW, "I": ILL, "S": 9 * ILL, "R": 0 * ILL}, {})[0]


def test_rows_read_their_own_days_places_and_strata():
    def two(**options):
        return expected(Observation([14, 21], [0, 0], **options))

    def weekly(daily, shift=0):
        return np.array([daily[8 - shift : 15 - shift].sum(), daily[15 - shift : 22 - shift].sum()])

    assert two(of="infection") == pytest.approx(weekly(NEW))
    by_both = two(of="I", by_place=["Feira", "Salvador"], by_stratum=["young", "old"], background=2)
    assert by_both == pytest.approx(2 + np.array([ILL[21, 0, 1], ILL[14, 1, 0]]))
    by_age = two(of="infection", by_stratum=["young", "old"])
    assert by_age == pytest.approx([weekly(NEW[..., 0])[0], weekly(NEW[..., 1])[1]])
    assert two(of="I", places="Feira", strata="old") == pytest.approx(ILL[[14, 21], 1, 1])
    by_place = two(of="infection", by_place=["Salvador", "Feira"], reporting=0.5, background=2)
    assert by_place == pytest.approx(14 + 0.5 * np.r_[weekly(NEW[:, 0])[0], weekly(NEW[:, 1])[1]])
    late = 0.75 * weekly(NEW, 1) + 0.25 * weekly(NEW, 2)
    assert two(of="infection", delay=1.25) == pytest.approx(late)
    assert two(of="infection", delay=[0, 0.75, 0.25]) == pytest.approx(late)
    # The background was there before the run began.
    assert two(of="infection", delay=12, background=2)[0] == pytest.approx(28 + NEW[1:3].sum())
    assert two(of="I", noise="binomial", trials=[50, 80]) == pytest.approx([5, 8])


def test_a_numbered_week_may_hold_day_zero():
    found = expected(Observation([6, 13], [0, 0], of="infection", period=7))
    assert found == pytest.approx([NEW[1].sum() + NEW[1:7].sum(), NEW[7:14].sum()])


@pytest.mark.parametrize(
    ("name", "spread", "law"),
    [
        ("poisson", 1.0, stats.poisson(4)),
        ("negative_binomial", 2.5, stats.nbinom(2.5, 2.5 / 6.5)),
        ("binomial", 10.0, stats.binom(10, 0.4)),
        ("normal", 1.5, stats.norm(4, 1.5)),
    ],
)
def test_each_noise_is_scipys(name, spread, law):
    noise, theirs = NOISES[name], law.logpdf if name == "normal" else law.logpmf
    assert noise.log_density(7.0, 4.0, spread) == pytest.approx(theirs(7))
    assert noise.variance(np.array(4.0), spread) == pytest.approx(law.var())
    drawn = noise.draw(np.random.default_rng(0), np.full(20_000, 4.0), np.full(20_000, spread))
    for edge in 2, 4, 6:
        assert (drawn <= edge).mean() == pytest.approx(law.cdf(edge), abs=4 * 0.5 / 20_000**0.5)


def test_a_tabnet_export_needs_no_column_named(tmp_path):
    path = tmp_path / "tabnet.csv"
    path.write_text(TABNET, "latin-1")

    def rows(setup, **options):
        data = read_observation(path, of="infection", region=setup.region, **options)
        return aligned(data, setup, True)[["place", "begin", "end", "value"]].to_numpy().tolist()

    salvador = [[0, 0, 7, 5], [0, 7, 14, 0], [0, 14, 21, 7]]
    assert rows(RUN, where={"place": "Salvador"}) == rows(RUN, places=["Salvador"]) == salvador
    assert rows(TOWNS) == [*salvador, [1, 0, 7, 1], [1, 7, 14, 2], [1, 14, 21, 0]]
    assert [row[3] for row in rows(RUN, summed=True)] == [6, 2, 7]
    with pytest.raises(InputError, match="by place, but the run has no places"):
        rows(RUN)


def test_a_table_takes_the_observations_own_keys():
    data = read_observation(pd.DataFrame({"day": [1, 2], "n": [3, 4]}), of="I", strata=["old"])
    assert (data.strata, data.values.tolist()) == (["old"], [3, 4])


def test_a_table_may_be_given_a_period_for_each_row():
    cases = pd.DataFrame({"day": [10, 7], "n": [4, 3]})
    rows = aligned(read_observation(cases, of="infection", column="n", period=[3, 7]), RUN, True)
    assert rows[["begin", "end", "value"]].to_numpy().tolist() == [[0, 7, 3], [7, 10, 4]]


def test_omitted_zeros_reach_over_the_whole_file():
    cases = pd.DataFrame({"town": list("ABB"), "year": 2022, "epiweek": [2, 1, 4], "n": [3, 1, 1]})
    data = read_observation(cases, column="n", of="infection", where={"town": "A"}, omitted="zero")
    assert aligned(data, RUN, True)["value"].tolist() == [0, 3, 0, 0]


def test_the_real_exports(shared):
    folder = shared / "data" / "as_exported"
    city = read_observation(folder / "infodengue_api_sao_paulo.csv", of="onset")
    assert (len(city.values), city.values.sum(), set(city.period)) == (73, 778_223, {7})
    assert str(city.times.max()) == "2024-05-25"
    table = read_table(folder / "tabnet_dengue_brazil_municipality_by_week_2022.csv")
    state = read_observation(table, of="onset", where={"state": "BA"}, summed=True)
    assert (len(state.values), state.values.sum()) == (52, 35_724)


@pytest.mark.parametrize(("of", "values", "lag"), [("infection", NEW, 1), ("I", ILL, 0)])
def test_reporting_follows_the_calendar_as_rates_do(of, values, lag):
    setup = dataclasses.replace(TOWNS, start="2024-12-20")
    text = "(weekday < 5) + 2 * feast + floor(day_of_year) / 1000 + floor(year_day) / 1e6"
    days, given = np.arange(1, 30), {"feast": Calendar(["12-25"])}
    observation = Observation(days, 0 * days, of=of, reporting=text)
    observed = bind(observation, setup, terms_of(observation, None, ()), given)
    dates = pd.Timestamp("2024-12-20") + pd.to_timedelta(days - lag, "D")
    shares = (dates.day_of_week < 5) + 2 * (dates == "2024-12-25") + dates.day_of_year / 1000
    shares += (355 + days - lag) / 1e6
    found = observed.expected({of: values}, {})[0]
    np.testing.assert_allclose(found, shares * values[days].sum((1, 2)), atol=1e-6)


def test_an_unknown_called_weekday_is_the_user_s_own():
    observation = Observation([1, 2], [0, 0], of="I", reporting="weekday")
    observed = bind(observation, TOWNS, terms_of(observation, None, ()), {"weekday": 0.5})
    found = observed.expected({"I": ILL}, {"weekday": 0.5})[0]
    np.testing.assert_allclose(found, ILL[1:3].sum((1, 2)) / 2, atol=1e-6)
