"""What was understood of a scenario's data files, for its summary and its report."""

from typing import Any

from calibration.observations.observation import TableObservation
from epimodels.translation import tr
from surto.output import Output, extended
from surto.report.page import Section
from surto.scenario.files import FileSection
from surto.scenario.root import Scenario


def with_data(output: Output, scenario: Scenario) -> Output:
    if not (records := _records(scenario)):
        return output
    if scenario.is_bare:  # whose report opens with them
        return extended(output, data=records)
    paragraphs = [
        tr(
            "{file}, for {for_}: {names}",
            file=record["file"],
            for_=record["for"],
            names=" ".join([notes[-1], *notes[:-1]]),
        )
        for record in records
        for notes in [record["notes"]]
    ]
    return extended(output, Section(tr("The data"), paragraphs), at=0, data=records)


def _records(scenario: Scenario) -> list[dict[str, Any]]:
    """The last of each file's notes sums it up."""
    used: list[tuple[FileSection, str, Any]] = [
        (section, name, scenario.setup.parameters[name].attrs["notes"])  # type: ignore[union-attr]
        for name, section in scenario.series.items()
    ]
    if "observations" in vars(scenario):  # a plain run does not read them
        used += [
            (section, each.label, each.notes)
            for section, each in zip(scenario.observe, scenario.observations, strict=True)
            if isinstance(each, TableObservation)
        ]
    return [
        {"file": section.file.name, "for": name, "notes": list(notes)}
        for section, name, notes in used
        if section.file
    ]
