import numpy as np
import pytest

from epimodels import InputError, read_table


@pytest.mark.parametrize(
    ("encoding", "mark"), [("utf-8-sig", ","), ("utf-16", "\t"), ("cp1252", ";")]
)
def test_encodings_and_delimiters(tmp_path, encoding, mark):
    text = "Município , casos\nIlhéus,3\n\nJequié,\n".replace(",", mark)
    (tmp_path / "t.csv").write_text(text, encoding)
    table = read_table(tmp_path / "t.csv")
    assert table.text("municipio") == ["Ilhéus", "Jequié"]
    np.testing.assert_array_equal(table.numbers("CASOS", missing=True), [3, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,cases\n1,2\n2,many\n", "row 3: cases is 'many'"),
        ("day,cases\n1,-2\n", "row 2: cases is -2"),
        ("day,casos\n1,2\n", "Did you mean 'casos'"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv").numbers("cases", minimum=0)
