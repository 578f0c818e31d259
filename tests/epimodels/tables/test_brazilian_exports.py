"""TabNet and InfoDengue. The small samples are invented; the real files are read in place."""

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ModelWarning, read_table
from metapop import read_places

TABNET = """DENGUE - Notificações
Casos Prováveis por Município e Semana
Período:2020
"Município de residência";"Semana 01";"Semana 03";"Semana 53";"Total"
"292740 SALVADOR";1200;-;5;1205
"220190 BOM JESUS";-;2;-;2
"430230 BOM JESUS";3;-;-;3
"290000 Município ignorado - BA";-;4;-;4
"Total";1203;6;5;1214
 Fonte: inventada, para testes
 Notas:
 Uma nota; e outra, com vírgula
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "t.csv").write_text(text, "latin-1")
        return read_table(tmp_path / "t.csv", **options)

    return from_text


@pytest.mark.parametrize("place", ["salvador", 292740, "2927408"])
@pytest.mark.parametrize(
    "text",
    [
        TABNET,
        TABNET.replace('"', "").replace(";", "\t"),
        TABNET.replace(";120", ";1.20").replace(";1214", ";1.214").upper(),
    ],
)
def test_a_place_by_name_or_either_code(read, text, place):
    table = read(text).for_place(place)
    assert table.numbers("cases").tolist() == [1200, *[0] * 51, 5]
    first, last = table.periods()
    assert (str(first[0]), str(last[-1])) == ("2019-12-29", "2021-01-02")


def test_namesakes_are_never_added_together(read):
    with pytest.raises(InputError, match="could be 220190, 430230"):
        read(TABNET).for_place("Bom Jesus")
    assert read(TABNET, where={"state": "rs", "place": "Bom Jesus"}).numbers("cases").sum() == 3
    with pytest.raises(InputError, match="Did you mean 'SALVADOR'"):
        read(TABNET).for_place("Salvdor")


def test_rows_are_matched_to_places_and_the_ignorados_reported(read):
    places = read_places(pd.DataFrame({"id": [2201903, 2927408], "name": ["Bom Jesus", "Capital"]}))
    assert "4 cases are of no known place" in " ".join(read(TABNET).notes)
    with pytest.warns(ModelWarning, match="4 cases of no known place"):
        positions = places.locate(read(TABNET, where={"week": 3}, skip={"state": "RS"}))
    assert positions.tolist() == [1, 0, -1]
    with pytest.raises(InputError, match="row 7: unknown place '430230'"):
        places.locate(read(TABNET))


def test_week_53_notified_in_the_next_year_stays_in_its_own(read):
    with pytest.warns(ModelWarning, match="week 53 of 2020"):
        table = read(TABNET.replace(":2020", ":2021")).for_place("Salvador")
    assert table.text("week_start")[:2] == ["2020-12-27", "2021-01-03"]
    assert table.numbers("cases")[:2].tolist() == [5, 1200]


def test_weeks_down_the_side(read):
    text = (
        'Casos\nPeríodo:2025\n"Semana epidem.";"Casos"\n"Semana 52";-\n"Semana 53";7\n"Total";7\n'
    )
    frame = read(text).to_pandas()
    assert frame["cases"].tolist() == [0, 7]
    assert str(frame["week_start"][1].date()) == "2025-12-28"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Período:2020", "Período:2019-2020", "one year at a time"),
        ("Período:2020", "", "Set year ="),
        ("430230", "220190", "row 7: the label 220190 bom jesus comes twice"),
        (";3;-", ";-3;-", "row 7: Semana 01 is '-3'"),
    ],
)
def test_a_fault_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TABNET.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABNET.replace('"220190 BOM JESUS";-;2;-;2\n', ""), "rows add up to 1,212"),
        (TABNET.replace(";1200;", ";12;"), "row 5: the counts do not add up"),
        (TABNET.partition('\n"Total"')[0], "Is the file whole"),
    ],
)
def test_the_exports_own_totals_are_checked(read, text, message):
    with pytest.warns(ModelWarning, match=message):
        read(text)


def test_the_real_weekly_export(shared):
    table = read_table(
        shared / "data/as_exported/tabnet_dengue_brazil_municipality_by_week_2022.csv"
    )
    bahia = table.where({"state": "BA"})
    totals = [part.numbers("cases").sum() for part in (table, bahia, table.for_place(2927408))]
    assert totals == [1_393_877, 35_724, 2_650]
    places = read_places(shared / "data/bahia/municipalities.csv", {"id": "ibge_code"})
    found = pd.Series(bahia.numbers("cases")).groupby(places.locate(bahia)).sum()
    tidy = pd.read_csv(shared / "data/bahia/dengue_weekly_2021_2022.csv").query("year == 2022")
    expected = tidy.groupby("ibge_code")["probable_cases"].sum()
    assert {int(places.ids[place]): cases for place, cases in found.items()} == expected.to_dict()


def test_the_real_yearly_export(shared):
    table = read_table(shared / "data/as_exported/tabnet_dengue_brazil_state_by_year_2014_2024.csv")
    assert table.numbers("cases").sum() == 16_411_709
    assert "567 cases are of no known place" in " ".join(table.notes)


def test_the_real_infodengue_export(shared):
    table = read_table(shared / "data/as_exported/infodengue_api_sao_paulo.csv")
    assert (len(table), table.numbers(table.roles["value"]).sum()) == (73, 778_223)
    np.testing.assert_array_equal(table.periods("SE"), table.periods())


NESTED = """Casos de Dengue
Período:2019
"Reg Saúde (CIR)/Municíp Res";"Semana 52";"Semana 53";"Total"
"31001 Alfa/Beta";3;5;8
".....  ALFA";1;5;6
".....  BETA";2;-;2
"Total";3;5;8
"""


def test_regions_are_not_added_to_their_towns_and_a_week_53_follows_week_52(read):
    with pytest.warns(ModelWarning, match="5 cases are dated in the week after its last"):
        table = read(NESTED)
    assert table.text("place") == ["ALFA", "ALFA", "BETA", "BETA"]
    weekly = read_table(table, summed=True).to_pandas()
    assert weekly.astype(str).to_numpy().tolist() == [["2019-12-22", "3.0"], ["2019-12-29", "5.0"]]


def test_the_real_nested_export(shared):
    table = read_table(shared / "data/as_exported/tabnet_dengue_minas_gerais_nested_2019.csv")
    assert table.numbers("cases").sum() == 617_372
    assert len(table.for_place("Belo Horizonte")) == 52


def test_the_real_export_with_a_week_that_its_year_lacks(shared):
    with pytest.warns(ModelWarning) as caught:
        table = read_table(shared / "data/as_exported/tabnet_dengue_brazil_2019.csv")
    assert "10 cases under 'Em Branco/ign' have no date" in str(caught[0].message)
    assert "1,554,123 cases in all" in " ".join(table.notes)
    assert table.numbers("cases").sum() == 1_554_113
