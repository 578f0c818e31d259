import dataclasses

import pandas as pd
import pytest

import calibration
import surto
from calibration.methods import METHODS
from tests.calibration.school import DATES, IN_BED, sir
from tests.calibration.small_outbreak import REPORTS, chain_binomial, forward

pytestmark = pytest.mark.thorough

SCHOOL = """
start = 1978-01-21
days = 14
model.name = "sir"
initial = { S = 762, I = 1 }
observe = [{ file = "cases.csv", time = "date", column = "in_bed", of = "I" }]
[fit]
estimate = { beta = [0.1, 5], gamma = [0.05, 2] }
"""
CLOSURE = """
[[fit.projections]]
name = "<b>closure</b>"
interventions = [{ kind = "change", parameter = "beta", factor = 0.5, start = 1978-01-24 }]
"""


@pytest.fixture
def school(tmp_path):
    pd.DataFrame({"date": DATES, "in_bed": IN_BED}).to_csv(tmp_path / "cases.csv", index=False)
    (path := tmp_path / "school.toml").write_text(SCHOOL)
    return path


def test_a_fit_with_a_projection_is_saved_and_loads_again(command, school):
    school.write_text(SCHOOL + CLOSURE)
    done = command("fit", school)
    summary, back = done.summary, calibration.load_fit(done.out, surto.load(school).setup)
    beta, gamma = back.estimates["value"]
    assert (done.exit_code, summary["estimates"]["beta"]["value"]) == (0, beta)
    assert summary["r0_low"] < summary["r0"] == pytest.approx(beta / gamma)
    averted = summary["projections"]["<b>closure</b>"]["averted"]
    twin = sir(lambda t: beta * (0.5 if t > 3 else 1), gamma)[0, -1] - sir(beta, gamma)[0, -1]
    assert 0.7 * twin < averted["low"] < twin < averted["high"] < 1.3 * twin
    assert pd.read_csv(done.out / "fitted.csv")["observed"].tolist() == IN_BED.tolist()
    bands = pd.read_csv(done.out / "projections.csv").query(
        "projection == 'as fitted' and of == 'I'"
    )
    assert bands["value"].tolist()[1:] == pytest.approx(sir(beta, gamma)[1], rel=0.02)
    assert "<b>closure" not in (done.out / "report.html").read_text("utf-8")


def test_a_fit_that_did_not_converge_says_so_and_exits_1(command, school):
    settings = {"method": "abc", "particles": 30, "simulations": 2000, "tolerance": 0.01}
    done = command("fit", school, **{f"fit.{key}": value for key, value in settings.items()})
    assert (done.exit_code, done.summary["converged"]) == (1, False)
    assert "did not converge" in done.stderr
    assert "did not converge" in (done.out / "report.html").read_text("utf-8")


SMALL = """
days = 12
dt = 1
single_jump = true
model.name = "sir"
parameters = { beta = 0.6, gamma = 0.25 }
initial = { S = 28, I = 2 }
observe = [{ file = "cases.csv", of = "infection", noise = "binomial", reporting = 0.7 }]
fit = { method = "if2", iterations = 10, profile = ["beta"], estimate.beta = [0.1, 2] }
"""


@pytest.fixture
def small(tmp_path):
    pd.DataFrame({"day": range(1, 13), "cases": REPORTS}).to_csv(
        tmp_path / "cases.csv", index=False
    )
    (path := tmp_path / "small.toml").write_text(SMALL)
    return path


def test_a_fit_by_filtering_runs_on_counts_and_reports_rt(command, small):
    done = command("fit", small)
    beta, error = done.summary["estimates"]["beta"]["value"], done.summary["diagnostics"]
    wanted = forward(chain_binomial(beta, 0.25))[0].sum()
    assert done.summary["log_likelihood"] == pytest.approx(
        wanted, abs=4.5 * error["log_likelihood_error"]
    )
    assert pd.read_csv(done.out / "fitted.csv")["ess"].between(50, 1000).all()
    assert "reproduction number over time" in (done.out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_data_that_cannot_be_given_get_no_intervals_and_fail_a_comparison(command, small):
    small.with_name("cases.csv").write_text("day,cases\n1,1\n2,40\n3,1\n")
    done = command("fit", small)
    assert (done.exit_code, done.summary["estimates"]["beta"]["low"]) == (1, None)
    assert "r0_low" not in done.summary
    done = command("compare", small, **{"compare.rank": '["counts", "gillespie"]'})
    assert done.exit_code == 1 and "'counts' in the ranking" in done.stderr


@pytest.mark.slow
def test_a_comparison_ranks_the_engines(command, small):
    done = command("compare", small, **{"compare.rank": '["counts", "gillespie", "agents"]'})
    ranking = done.summary["ranking"]["engines"]
    assert (
        ranking["gillespie"]["behind"]
        > 0.5
        > ranking["agents"]["behind"] + ranking["counts"]["behind"]
    )
    assert "Which explains the data best?" in (done.out / "report.html").read_text("utf-8")


def test_a_method_needs_only_to_be_listed(command, school, monkeypatch):
    class Lottery(calibration.Mle):
        name = "lottery"

        def solve(self, problem, seed):
            found = super().solve(problem, seed)
            return dataclasses.replace(
                found, diagnostics={"tickets": 7}, columns={"luck": found.best}
            )

    monkeypatch.setitem(METHODS, Lottery.name, Lottery)
    done = command("fit", school, **{"fit.method": "lottery", "fit.starts": 2})
    report = (done.out / "report.html").read_text("utf-8")
    assert [
        words for words in ("fitted by lottery", "tickets", "luck") if words not in report
    ] == []


def test_priors_are_read_by_their_own_keys(school):
    priors = """
    a = { prior = "lognormal", median = 2, sd = 0.5 }
    b = { prior = "normal", mean = 1, sd = 2, bounds = [0, 3], smooth = 14 }
    c = { bounds = [0, 1], pooled = true, spread = 0.2 }
    """
    school.write_text(SCHOOL.partition("[fit]")[0] + "[fit.estimate]" + priors)
    a, b, c = surto.load(school).fit.unknowns().values()
    assert (a.loc, a.scale) == pytest.approx((0.693147, 0.5))
    assert (b.every, b.common.low, b.common.high) == (14, 0, 3)
    assert c == calibration.Pooled([0, 1], spread=0.2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("3", "give bounds"),
        ('{ prior = "lognormall", median = 1, sd = 1 }', "Did you mean 'lognormal'"),
        ('{ prior = "gamma", shape = 2 }', "takes shape, rate"),
        ("{ bounds = [1, 2], pooled = true }", "pooled over places"),
    ],
)
def test_a_faulty_unknown_is_named(command, school, given, message):
    school.write_text(SCHOOL.replace("[0.1, 5]", given))
    done = command("fit", school)
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.slow
def test_smooth_and_pooled_unknowns_reach_the_outputs(command, tmp_path):
    pd.DataFrame({"name": ["A", "B"]}).to_csv(tmp_path / "towns.csv", index=False)
    cases = {"day": [*range(1, 15)] * 2, "town": ["A"] * 14 + ["B"] * 14, "n": [*IN_BED] * 2}
    pd.DataFrame(cases).to_csv(tmp_path / "cases.csv", index=False)
    (path := tmp_path / "towns.toml").write_text(
        """
        days = 25
        model.name = "sir"
        initial = { S = 762, I = 1 }
        places.file = "towns.csv"
        observe = [{ file = "cases.csv", time = "day", column = "n", of = "I", by_place = "town" }]
        [fit.estimate]
        beta = { bounds = [0.5, 5], pooled = true }
        gamma = { bounds = [0.05, 2], smooth = 7 }
        """
    )
    estimates = command("fit", path).summary["estimates"]
    assert estimates["beta[A]"]["value"] == pytest.approx(estimates["beta[B]"]["value"], rel=1e-3)
    # The school empties its beds faster at the end than a constant rate allows.
    assert estimates["gamma[day 14]"]["low"] > estimates["gamma[day 7]"]["high"]


@pytest.mark.slow
def test_salvador_2022_fits_straight_from_tabnet(command, shared, tmp_path):
    export = shared / "data/as_exported/tabnet_dengue_brazil_municipality_by_week_2022.csv"
    (path := tmp_path / "salvador.toml").write_text(
        f"""
        start = 2022-01-01
        days = 364
        model.name = "sir"
        parameters.gamma = 0.05
        initial.S = 2417678
        [[observe]]
        file = '{export}'
        where = {{ place = "Salvador" }}
        of = "infection"
        noise = "negative_binomial"
        [fit]
        estimate = {{ beta = [0.05, 0.3], I = [1, 1e6], reporting = [1e-4, 1] }}
        """
    )
    done = command("fit", path)
    rows = pd.read_csv(done.out / "fitted.csv")
    assert (done.exit_code, len(rows), rows["observed"].sum()) == (0, 52, 2650)
    assert rows["expected"].sum() == pytest.approx(2650, rel=0.05)
    assert rows["expected"].corr(rows["observed"]) > 0.8
