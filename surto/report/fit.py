"""The report of a fit."""

import functools
from typing import Any

from calibration import Fit
from surto.report.model import model_section, r0_sentence
from surto.report.page import Figure, Page, Section, Table, number


def fit_page(title: str, fit: Fit, summary: dict[str, Any]) -> Page:
    values = [f"{name} = {number(value)}" for name, value in fit.estimates["value"].items()]
    headline = f"The data are best explained by {', '.join(values[:4])}."
    if not fit.converged:
        headline = "The fit did not converge, so do not rely on these estimates."
    lead = [
        f"{len(fit.rows):,} observed values were fitted by maximum likelihood.",
        r0_sentence(fit.setup.model, summary),
    ]
    figures = [
        Figure(f"{name}: data and fitted model.", functools.partial(fit.plot, series))
        for series, name in fit.rows.groupby("series")["of"].first().items()
    ]
    estimates = Table(
        "Estimates, with 95% intervals.",
        ["Unknown", "Estimate", "Low", "High"],
        list(fit.estimates.itertuples()),
    )
    facts = [("R0", number(summary["r0"])), ("Log-likelihood", number(fit.log_likelihood))]
    sections = [Section("The fit", [*figures, estimates]), model_section(fit.setup)]
    return Page(title, headline, lead, facts, sections)
