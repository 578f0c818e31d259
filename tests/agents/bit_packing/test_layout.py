import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents import Agents, Layout, Lots
from agents.bit_packing.layout import Field
from epimodels import InputError, Setup, catalogue

WORD = 0xD0A8CB3A


@pytest.fixture(scope="module")
def kaizer():
    return (
        Agents(Lots(17, 176, 176), dt=1)
        .prepare(Setup(catalogue.seirs, {}, {"S": 9}, days=1))
        .layout
    )


def test_seirs_on_lots_has_kaizers_layout(kaizer):
    names = "lot", "x", "y", "counter", "state"
    assert [kaizer.span(name) for name in names] == [(26, 6), (17, 9), (8, 9), (2, 6), (0, 2)]
    assert [kaizer.unpack(WORD)[name] for name in names] == [52, 84, 203, 14, 2]


@pytest.mark.parametrize(
    ("field", "value", "word"),
    [
        ("lot", 15, 0x3CA8CB3A),
        ("x", 391, 0xD30ECB3A),
        ("y", 488, 0xD0A9E83A),
        ("counter", 43, 0xD0A8CBAE),
        ("state", 1, 0xD0A8CB39),
    ],
)
def test_kaizers_worked_examples(kaizer, field, value, word):
    assert kaizer.pack(WORD, **{field: value}) == word


@pytest.mark.parametrize("value", [64, -1, 1.5])
def test_a_value_that_does_not_fit_is_refused(kaizer, value):
    with pytest.raises(InputError, match="does not fit in 6 bits"):
        kaizer.pack(WORD, lot=value)


@given(st.lists(st.integers(0, 2**16 - 1), min_size=1, max_size=4))
def test_fields_survive_packing_in_the_smallest_word(numbers):
    values = {f"field{index}": number for index, number in enumerate(numbers)}
    layout = Layout.fit(Field(name, value + 1) for name, value in values.items())
    assert layout.unpack(layout.pack(**values)) == values
    assert layout.dtype.itemsize == (4 if sum(map(int.bit_length, numbers)) <= 32 else 8)


def test_more_than_64_bits_is_refused():
    with pytest.raises(InputError, match="66 bits"):
        Layout.fit(Field(name, 2**22) for name in "abc")
