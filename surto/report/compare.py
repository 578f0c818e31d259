"""The report of a comparison."""

from calibration import Comparison
from surto.report.page import Figure, Page, Section, Table
from surto.report.run import how_it_ran

_HEADLINES = {
    "agree": "The agents and the ODE agree.",
    "differ": "The agents and the ODE differ.",
    "undecided": "Undecided: more runs are needed to compare the agents with the ODE.",
}


def compare_page(title: str, comparison: Comparison) -> Page:
    rows = [
        [str(name), f"{gap:+.1%}", day, f"{low:+.1%} to {high:+.1%}", verdict]
        for name, gap, day, low, high, verdict in comparison.gaps.itertuples()
    ]
    evidence: list[Figure | Table] = [
        Figure(
            "The mean of the runs and their middle 95%, with the ODE dashed.",
            comparison.plot,
        ),
        Table(
            "Each gap is a share of the ODE's peak; the band is simultaneous, at 95%.",
            ["Variable", "Largest gap", "Day", "Band", "Verdict"],
            rows,
        ),
    ]
    lead = [comparison.explanation, how_it_ran(comparison.runs)]
    return Page(
        title, _HEADLINES[comparison.verdict], lead, (), [Section("The evidence", evidence)]
    )
