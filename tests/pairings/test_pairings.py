import pytest

from calibration import Observation
from tests.pairings import fitting, page
from tests.pairings.settings import SETTINGS
from tests.pairings.table import ABILITIES, SAMPLE

pytestmark = [
    pytest.mark.usefixtures("hasty_compiler"),
    # Short chains are enough to show that a pairing works.
    pytest.mark.filterwarnings("ignore:The chains disagree on b:epimodels.ModelWarning"),
    pytest.mark.filterwarnings("ignore:The draws of b are worth only:epimodels.ModelWarning"),
    # With no births, the young dwindle by a closed form.
    pytest.mark.filterwarnings("ignore:The strata age, but nobody is born:epimodels.ModelWarning"),
    # No check relates these strata to the ages of made-up people.
    pytest.mark.filterwarnings("ignore:The strata young:epimodels.ModelWarning"),
]


def earned_warnings(setting):
    """`test_corners` sees that the first two are given. The last comes before a refusal."""
    if setting.has_groups and setting.migrates:
        yield "People in groups keep their homes"
    if setting.is_hybrid:
        yield "Detection and Tracing act only in a hybrid's places of agents"
    if setting.engine == "automaton" and setting.coupling:
        yield "The automaton engine has no individuals"


def cells(refused):
    """Setting by setting, as the abilities of one share its compiled programs."""
    for setting in SETTINGS:
        for ability in ABILITIES:
            if (ability.refusal(setting) is not None) != refused:
                continue
            name = ability.check.__name__
            sampled = str(setting) in SAMPLE.get(name, ())
            is_quick = refused and not setting.coupling  # binding a region compiles
            marks = [] if is_quick else [pytest.mark.thorough if sampled else pytest.mark.slow]
            for start in earned_warnings(setting):
                marks.append(pytest.mark.filterwarnings(f"ignore:{start}:epimodels.ModelWarning"))
            yield pytest.param(setting, ability, id=f"{setting}-{name}", marks=marks)


@pytest.mark.parametrize(("setting", "ability"), [*cells(refused=False)])
def test_it_works(setting, ability):
    ability.check(setting)


@pytest.mark.parametrize(("setting", "ability"), [*cells(refused=True)])
def test_it_is_refused_by_name(setting, ability, monkeypatch):
    # A fit that is refused needs no run to make its data.
    monkeypatch.setattr(fitting, "mean_curves", lambda *_: Observation([1, 2], [5, 9], of="I"))
    refusal = ability.refusal(setting)
    with pytest.raises(refusal.raised, match=refusal.message):
        ability.check(setting)


def test_the_page_is_up_to_date():
    assert page.PATH.read_text("utf-8") == page.text(), "run: python -m tests.pairings.page"
