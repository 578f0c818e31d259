"""Finding a place by its code and its name."""

import pandas as pd
import pytest

from epimodels import ModelWarning, read_table
from metapop import read_places

PLACES = read_places(pd.DataFrame({"id": [2913606, 2932507], "name": ["Ilhéus", "Una"]}))


@pytest.mark.parametrize("label", ["2913606 Ilhéus", "291360 ILHEUS", "291360 São Jorge"])
def test_a_code_finds_its_place_under_any_spelling_or_former_name(label):
    assert PLACES.index(label) == 0


@pytest.mark.parametrize("label", ["2913606 Una", "291360 UNA"])
def test_a_code_beside_the_name_of_another_place_is_doubted(label):
    with pytest.warns(ModelWarning, match="code of Ilhéus comes with the name of Una"):
        assert PLACES.index(label) == 0


def test_an_export_whose_codes_and_names_disagree_is_doubted(tmp_path):
    text = (
        "Casos Prováveis por Município de residência e Ano notificação\n"
        '"Município de residência";"2020";"Total"\n"291360 UNA";3;3\n"293250 UNA";4;4\n'
        '"Total";7;7\n'
    )
    (path := tmp_path / "export.csv").write_text(text, "utf-8")
    with pytest.warns(ModelWarning, match="code of Ilhéus comes with the name of Una"):
        assert PLACES.locate(read_table(path)).tolist() == [0, 1]
