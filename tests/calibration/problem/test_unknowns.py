"""Each kind of unknown is recovered from data that were simulated with it known."""

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions
from scipy import stats

from calibration import Mle, Observation, Pooled, Smooth, fit
from calibration.problem.unknowns import Scale, lay_out
from epimodels import Change, Setup, catalogue, solve
from metapop import Region, read_links, read_places
from tests.calibration.school import SCHOOL, assert_near_truth, sir

QUICK = Mle(starts=3, draws=100)


def new_cases(beta, days, people=1e5, seeds=40):
    susceptible = sir(beta, 0.2, days, (people - seeds, seeds), steps=4)[0]
    return -np.diff(susceptible, prepend=people - seeds), susceptible


@pytest.mark.slow
def test_an_intervention_its_date_the_seeds_and_the_reporting_from_two_series():
    rng = np.random.default_rng(1)
    daily, susceptible = new_cases(lambda t: 0.4 * (0.6 if t > 30 else 1), 90)
    means = 0.3 * np.r_[0, 0, daily[:-2]]
    reports = Observation(
        np.arange(1, 91),
        rng.negative_binomial(50, 50 / (50 + means)),
        of="infection",
        noise="negative_binomial",
        delay=2,
    )
    positive = rng.binomial(2000, 1 - susceptible[[39, 89]] / 1e5)
    survey = Observation(
        [40, 90], positive, of=["I", "R"], noise="binomial", trials=2000, reporting=1
    )
    setup = Setup(
        catalogue.sir,
        {"gamma": 0.2},
        {"S": "100000 - seeds", "I": "seeds"},
        days=90,
        start="2024-01-01",
        interventions=[Change("beta", factor="effect", start="closure")],
    )
    estimate = {
        "beta": (0.2, 1),
        "seeds": (1, 500),
        "effect": (0.1, 1),
        "closure": ("2024-01-10", "2024-02-25"),
        "reporting": (0.01, 1),
    }
    found = fit(setup, [reports, survey], estimate, method=QUICK)
    assert found.converged
    truth = {"beta": 0.4, "seeds": 40, "effect": 0.6, "closure": 30, "reporting": 0.3}
    assert_near_truth(found, truth | {"dispersion_1": 50})
    assert np.ptp(found.estimates.loc["closure"]) < 4
    assert "reporting" not in found.setup.parameters


@pytest.mark.slow
def test_a_smooth_rate():
    def beta(t):
        return 0.25 * np.exp(0.3 * np.sin(t / 15))

    daily = np.random.default_rng(2).poisson(new_cases(beta, 120, 1e6, 400)[0])
    setup = Setup(catalogue.sir, {"gamma": 0.2}, {"S": 1e6 - 400, "I": 400}, days=130)
    data = Observation(np.arange(1, 121), daily, of="infection")
    found = fit(setup, data, {"beta": Smooth((0.05, 1), every=14)}, method=QUICK)
    curve, truth = found.setup.parameters["beta"].to_numpy(), beta(np.arange(120) + 0.5)
    assert found.converged
    assert curve[:120] == pytest.approx(truth, rel=0.05)
    assert (curve[120:] == curve[120]).all()
    low, high = found.draws["beta_by_day"].quantile([0.025, 0.975], ("chain", "draw"))[:, :120]
    assert ((low < truth) & (truth < high)).mean() > 0.7
    assert len(found.plot_unknown("beta").lines[0].get_ydata()) == 121


@pytest.fixture(scope="module")
def towns():
    """Eight towns in a line. Only the first is seeded, so the rest tell of travel."""
    rng, names = np.random.default_rng(3), list("ABCDEFGH")
    places = read_places(pd.DataFrame({"name": names, "population": 50_000}))
    links = pd.DataFrame({"a": names[:-1], "b": names[1:], "departures": 70})
    region = Region(places, read_links(links, places), passengers=12)
    betas = 0.6 * np.exp(rng.normal(0, 0.15, 8))
    initial = {"S": "population", "I": {"A": 50}}
    run = solve(catalogue.sir, {"beta": betas, "gamma": 0.2}, initial, days=98, region=region)
    weekly = rng.poisson(0.1 * run["infection"].values[0, 1:].reshape(14, 7, 8).sum(1))
    week, place = np.nonzero(weekly)
    data = Observation(
        7 * week + 7,
        weekly[week, place],
        of="infection",
        by_place=np.array(names)[place],
        omitted="zero",
        reporting=0.1,
    )
    setup = Setup(catalogue.sir, {"gamma": 0.2}, initial, days=98, region=region)
    return setup, data, betas


@pytest.mark.slow
def test_pooled_rates_and_passengers(towns):
    setup, data, betas = towns
    found = fit(setup, data, {"beta": Pooled((0.2, 2)), "passengers": (1, 60)}, method=QUICK)
    assert found.converged
    local = {f"beta[{name}]": beta for name, beta in zip(setup.places, betas, strict=True)}
    assert_near_truth(found, {"passengers": 12, "beta": 0.6, **local})
    assert found.best["beta_by_place"].values == pytest.approx(betas, rel=0.04)
    # With each place well determined, the spread is their sample's standard deviation.
    assert found.best["beta_spread"] == pytest.approx(np.log(betas).std(ddof=1), rel=0.15)
    assert len(found.plot_unknown("beta").get_xticklabels()) == 8
    assert len(found.plot(place="c").lines[1].get_ydata()) == found.rows["day"].nunique()


def test_pooled_values_scatter_lognormally_within_the_bounds():
    region = Region(read_places(pd.DataFrame({"name": list("ABC")})))
    setup = Setup(catalogue.sir, {}, {"S": 1}, days=1, region=region)
    unknowns = lay_out({"beta": Pooled((1, 100), spread=0.2)}, setup, 1)
    values = unknowns.values(unknowns.draw(4000, np.random.default_rng(0)))
    middling = (values["beta"] > 3) & (values["beta"] < 40)
    ratios = values["beta_by_place"][middling] / values["beta"][middling, None]
    assert stats.kstest(ratios.ravel(), stats.lognorm(0.2).cdf).pvalue > 0.001
    assert values["beta_by_place"].max() == pytest.approx(100)


@pytest.mark.parametrize("bounds", [(0.01, 100), (-5, 5)])
@pytest.mark.parametrize(("kind", "suffix"), [(Pooled, "_by_place"), (Smooth, "_by_day")])
def test_the_estimate_of_a_field_is_the_median_of_its_values(bounds, kind, suffix):
    """As when data fix each value, and leave the common one and the spread in doubt."""
    region = Region(read_places(pd.DataFrame({"name": list("ABC")})))
    setup = Setup(catalogue.sir, {}, {"S": 1}, days=60, region=region)
    unknowns, rng = lay_out({"x": kind(bounds)}, setup, 60), np.random.default_rng(0)
    points = rng.normal(0.5, 0.002, (1001, unknowns.size))
    points[:, 1] += rng.exponential(0.2, 1001)
    shift = rng.exponential(0.03, (1001, 1)) * (kind is Pooled)
    points[:, :1] += shift
    gaps = rng.normal(0, 0.3, unknowns.size - 2) - unknowns.axes.width[0] * shift
    points[:, 2:] = gaps / (5 * unknowns.plain(points)[:, 1:2])
    found, drawn = unknowns.values(unknowns.median(points)), unknowns.values(points)
    for name in "x", "x_spread", "x" + suffix:
        assert found[name] == pytest.approx(np.median(drawn[name], 0), rel=1e-9)


@pytest.mark.parametrize(
    ("bounds", "untouched"),
    [((1, 100), (1.093, 90.7)), ((0, 1), (1e-9, 0.9)), ((-2, 3), (-1.9, 2.9))],
)
def test_values_level_off_towards_their_bounds_without_a_kink(bounds, untouched):
    field = lay_out({"x": Smooth(bounds)}, SCHOOL, 14).fields[0]

    def limited(values):
        return field.around(values, np.zeros(field.size))[:, 0]

    assert limited(inner := np.linspace(*untouched)) == pytest.approx(inner, rel=1e-12)
    wide = np.linspace(bounds[0] - np.ptp(bounds), bounds[1] + np.ptp(bounds), 60_001)
    values = limited(wide := wide[wide > 0] if field.by_ratios else wide)
    slopes = np.diff(values) / np.diff(wide)
    assert bounds[0] <= values.min() and values.max() <= bounds[1]
    assert slopes.min() >= 0 and abs(np.diff(slopes)).max() < 0.1


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ((0.1, 5), stats.uniform(0.1, 4.9)),
        ((-2, 3), stats.uniform(-2, 5)),
        (Scale(0.01, 1, 100), stats.loguniform(0.01, 100)),
        (distributions.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (distributions.Normal(1, 2), stats.norm(1, 2)),
    ],
)
def test_a_prior_keeps_its_law_in_the_coordinates(given, law):
    unknowns = lay_out({"x": given}, SCHOOL, 14)
    drawn = unknowns.plain(unknowns.draw(2048, np.random.default_rng(0)))[:, 0]
    assert stats.kstest(drawn, law.cdf).pvalue > 0.001
    below, above = law.cdf(unknowns.plain(np.array([[0.4 - 1e-6], [0.4 + 1e-6]]))[:, 0])
    density = np.exp(unknowns.log_density(np.array([0.4])) + unknowns.log_constant())
    assert density == pytest.approx((above - below) / 2e-6, rel=1e-5)
