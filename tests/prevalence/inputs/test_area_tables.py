"""Which columns are covariates, what their cells mean, and which areas the rows belong to."""

import json

import pytest

from prevalens.errors import InputError
from prevalens.extract.area_labels import open_area_table, read_area_labels
from prevalens.prevalence.inputs.area_data import read_area_data, read_covariates
from prevalens.study.area_names import respelled
from prevalens.study.boundaries import read_boundaries
from prevalens.study.pooling import Areas, Pooling


def covariates(path, **pooling):
    found = read_covariates(Areas(table=path), open_area_table(Areas(table=path)), Pooling(**pooling))
    return {name: values.tolist() for name, values in found.items()}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("areas_dollar.csv", {"deprivation": [1, 2, 3], "income": [41_250, 38_000, 102_500]}),
        ("areas_yesno.csv", {"deprivation": [1, 2, 3], "urban": [1, 0, 1]}),
        ("areas_objectid.csv", {"deprivation": [1.5, 2, 3]}),
        (
            "areas_thousands_points.csv",
            {
                "deprivation": [0.752, -0.734, 0.98, 1.25, -1.5],
                "income": [41_250, 38_000, 102_500, 55_100, 61_020],
            },
        ),
    ],
)
def test_covariates_as_they_were_saved(untidy_tables, name, expected):
    assert covariates(untidy_tables / name) == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("41 250,50 $|950 $", [41_250.5, 950]),
        ("€ 1.250.000|€ 41.250", [1_250_000, 41_250]),
        ("CHF 41'250|CHF 950", [41_250, 950]),
        ("($1,200.50)|-$3|$4", [-1200.5, -3, 4]),
        ("12,5 %|7%", [12.5, 7]),
        ("Oui|non", [1, 0]),
    ],
)
def test_money_shares_and_answers(saved, cells, expected):
    rows = "".join(f"a{row};{cell}\n" for row, cell in enumerate(cells.split("|")))
    assert covariates(saved("area;x\n" + rows)) == {"x": expected}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area;x\na;41.250\nb;38.000\n", "thousands or decimals"),
        ("area,x\na,41.250\nb,950\n", "thousands or decimals"),
        ("area,x\na,12%\nb,0.07\n", "line 3.* not in the unit of the others"),
        ("area,x\na,$12\nb,€7\n", "line 3.* not in the unit of the others"),
        ("area,x\na,yes\nb,no\nc,partly\n", "line 4.* is not 0 or 1"),
        ("area,x,y\na,1,5\nb,2\nc,3,7\n", "line 3: the row is cut short"),
    ],
)
def test_what_could_be_misread_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        covariates(saved(text))


def test_row_numbers_codes_and_names_are_no_covariates(saved, caplog):
    header = "place,area,label,CTUID,Shape_Area,kind,deprivation_index\n"
    rows = "".join(
        f"{row},a{row},{70 - row},{90 - 3 * row},{row}.5,town,{row * 5 % 13}\n" for row in range(1, 13)
    )
    path = saved(header + rows)
    assert list(covariates(path)) == ["deprivation_index"]
    assert "place (a row number), CTUID (an identifier), Shape_Area" in caplog.text
    assert "kind (not numbers" in caplog.text
    assert list(covariates(path, covariates=["place"])) == ["place"]
    with pytest.raises(InputError, match="label names the areas"):
        covariates(path, covariates=["Label"])


def test_a_name_is_respelled_only_if_it_can_be_no_other():
    names = ["1", "2.0", "12.1", "MONTREAL NORD", "5", "7", "07", "10"]
    areas = ["001", "2", "0012.10", "Montréal-Nord", "05", "005", "7", "1.01"]
    assert respelled(names, areas) == {
        "1": "001",
        "2.0": "2",
        "12.1": "0012.10",
        "MONTREAL NORD": "Montréal-Nord",
    }


def test_codes_that_lost_their_zeros_keep_their_covariates_and_neighbours(saved, tmp_path, caplog):
    (tmp_path / "next.csv").write_text("area,neighbour\n8.0,9.0\n10.0,11.0\n")
    files = Areas(table=saved("area,x\n8,1\n9,0\n10,0\n11,1\n99,1\n"), neighbours=tmp_path / "next.csv")
    found = read_area_data(files, Pooling(spatial=True), ["08", "09", "10", "11"])
    assert (found.covariates["x"].tolist(), found.edges.tolist()) == ([1, -1, -1, 1], [[0, 1], [2, 3]])
    assert not found.notes
    assert '1 areas, such as "99", have no counts' in caplog.text


def test_the_map_is_matched_likewise(tmp_path):
    square = {"type": "Polygon", "coordinates": [[[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]]]}
    (tmp_path / "map.json").write_text(
        json.dumps({"features": [{"properties": {"area": 8}, "geometry": square}]})
    )
    assert list(read_boundaries(tmp_path / "map.json", None, ["08", "09"])) == ["08"]


def test_an_area_that_is_written_in_two_ways_is_noted():
    assert list(read_area_data(Areas(), Pooling(), ["01", "1", "2"]).notes) == ["01", "1"]


@pytest.mark.parametrize(
    ("column", "label"), [("Name", None), ("Area name", None), ("NOM", None), ("Borough", "borough")]
)
def test_the_column_that_names_the_areas_is_passed_over_as_a_covariate(saved, caplog, column, label):
    files = Areas(table=saved(f"area,{column},income\n1,Verdun,3\n2,Anjou,4\n"), label=label)
    table = open_area_table(files)

    assert read_area_labels(files, table)["area_labels"].rows() == [("1", "Verdun"), ("2", "Anjou")]
    assert list(read_covariates(files, table, Pooling())) == ["income"]
    assert not caplog.text
