"""Toledo (2017): who should get the vaccine on a network of communities."""

import math

from agents import Network, graphs
from epimodels import running_on
from epimodels.support import progress
from surto.output import Output
from surto.report.page import number
from surto.studies import study
from surto.studies.study import Finding
from surto.studies.toledo.disease import course, lattice, thresholds
from surto.studies.toledo.rules import AsProgrammed, as_written, scenario
from surto.studies.toledo.runs import ILL, NODES, Settings, repeated
from surto.studies.toledo.vaccination import least_doses, table_2

__all__ = ["Settings", "reproduce"]


@running_on("cpu")  # the program visits its nodes one by one, at which a GPU is very slow
def reproduce(settings: Settings) -> Output:
    network = Network(graphs.communities(100, 100, seed=settings.seed), per_contact=True)
    engines = {"program": AsProgrammed(network), "text": as_written(network)}
    progress.announce("The reference scenario")
    runs = {
        name: repeated(scenario(NODES, ILL, 60), e, settings, None) for name, e in engines.items()
    }
    parts = [course(runs)]
    progress.announce("Clearing the disease with no vaccine")
    parts.append(thresholds(engines, settings))
    progress.announce("Vaccination")
    parts.append(table_2(engines["program"], settings))
    if settings.searches:
        parts.append(least_doses(engines["program"], settings))
    progress.announce("Schimit and Monteiro's lattice")
    parts.append(lattice(settings))
    edges = len(network.graph.edges)
    rule = "100 × 400 within groups and 5 × 4,950 between; the thesis counts 5,050 pairs of groups"
    findings = [Finding("Edges", 65_250, edges, edges == 100 * 400 + 5 * math.comb(100, 2), rule)]
    findings += [finding for found, _ in parts for finding in found]
    peaks = {name: number(run["I"].max("day").mean()) for name, run in runs.items()}
    lead = [
        "The thesis's text and the program that drew its figures follow different rules, so both "
        f"are run. The epidemic peaks at {peaks['program']} ill under the program's and at "
        f"{peaks['text']} under the text's; about 2,500 was published.",
        "“Reference” values come from an independent implementation of each reading.",
    ]
    title = "Toledo (2017): vaccination on a network"
    credits = "After F. G. E. Toledo's thesis on vaccination strategies (Mackenzie, 2017)."
    sections = [section for _, section in parts]
    return study.conclude(title, settings, runs["program"], findings, lead, sections, credits)
