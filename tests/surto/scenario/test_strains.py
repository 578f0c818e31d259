import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import surto
from epimodels import Erlang, InputError, catalogue, with_strains

SCENARIO = """
days = 60
[model]
name = "sis"
[model.strains]
names = ["old", "new"]
[parameters]
beta = 0.3
beta_new = 0.45
gamma = 0.1
[initial]
S = 19_000
I_old = 900
I_new = 100
"""


def competing():
    """Each day's counts of the two strains, and the running totals of their infections."""

    def slopes(y, t):
        new = np.array([0.3, 0.45]) * y[:2] * (1 - y[:2].sum() / 20_000)
        return [*(new - 0.1 * y[:2]), *new]

    return odeint(slopes, [900, 100, 0, 0], np.arange(61), rtol=1e-10).T


@pytest.fixture
def write(tmp_path):
    def written(text):
        (path := tmp_path / "strains.toml").write_text(text, "utf-8")
        return path

    return written


def test_the_table_takes_the_arguments_of_with_strains(write):
    options = """most_infections = 2
    cross_protection = { kind = "erlang", stages = 3, mean = 90 }
    susceptibility = { new = 0.6 }
    infectiousness = "2 * beta"
    [parameters]"""
    text = SCENARIO.replace('"sis"', '"sir"').replace("[parameters]", options)
    assert surto.load(write(text)).setup.model == with_strains(
        catalogue.sir,
        ["old", "new"],
        cross_protection=Erlang(3, mean=90.0),
        susceptibility={"new": 0.6},
        infectiousness="2 * beta",
    )


def test_a_mistake_in_the_table_names_it(write):
    with pytest.raises(InputError, match=r"strains.*two or more different names"):
        _ = surto.load(write(SCENARIO.replace('"new"]', '"old"]'))).setup


@pytest.mark.thorough
def test_a_run_reports_each_strain_and_their_sum(command, write):
    done, exact = command("run", write(SCENARIO)), competing()
    series = pd.read_csv(done.out / "series.csv")
    np.testing.assert_allclose(series[["I_old", "I_new"]].T, exact[:2], rtol=1e-5)
    np.testing.assert_allclose(series.infection.cumsum(), exact[2:].sum(0), rtol=1e-5)
    assert done.summary["r0"] == pytest.approx(4.5)
    words = " ".join(re.sub("<[^>]*>", " ", (done.out / "report.html").read_text("utf-8")).split())
    assert f"Peak of I {exact[:2].sum(0).max():,.0f}" in words
    assert f"old {exact[2, -1]:,.0f}" in words and f"new {exact[3, -1]:,.0f}" in words


@pytest.mark.slow
def test_a_fit_finds_the_common_rate_and_one_strains_own(command, write, tmp_path):
    exact = competing()
    cases = {"day": range(1, 61), "all": np.diff(exact[2:].sum(0)), "new": np.diff(exact[3])}
    pd.DataFrame(cases).round().to_csv(tmp_path / "cases.csv", index=False)
    text = SCENARIO.replace("0.45", "0.8").replace("0.3", "0.2")
    for column, of in ("all", "infection"), ("new", "infection_new_total"):
        text += f'[[observe]]\nfile = "cases.csv"\ntime = "day"\ncolumn = "{column}"\nof = "{of}"\n'
        text += 'noise = "poisson"\n'
    done = command("fit", write(text + "[fit.estimate]\nbeta = [0.1, 1]\nbeta_new = [0.1, 1]"))
    found = {name: each["value"] for name, each in done.summary["estimates"].items()}
    assert (found["beta"], found["beta_new"]) == pytest.approx((0.3, 0.45), rel=2e-3)


@pytest.mark.slow
def test_well_mixed_agents_agree_with_the_ode(command, write):
    done = command("compare", write(SCENARIO.replace("100\n", "900\n")))
    assert done.summary["verdict"] == "agree"
