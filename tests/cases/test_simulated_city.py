"""An untidy simulated extract, against the truth that the simulator kept."""

import polars as pl
import pytest

from prevalens.errors import InputError
from prevalens.simulate.city import write_city
from tests.cases.stages import Surveyed


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    write_city(folder, persons=20_000, areas=8, seed=1, severity=1.5, look_alikes=0.04, drug_cover=0.6)
    return Surveyed(folder)


@pytest.mark.parametrize("shards", [1, 3])
def test_every_person_has_the_true_clues_and_algorithms(city, shards):
    found = city.count(shards).persons.rename(lambda column: column.replace("algorithm:", "by_"))
    truth = pl.read_parquet(city.folder / "truth" / "persons.parquet").sort("person_id")
    algorithms = [column for column in truth.columns if column.startswith("by_hospital")]
    columns = ["person_id", "area", "age", "diagnosis", "medication", "hospital", *algorithms]
    assert len(algorithms) == 4
    assert found.select(columns).rows() == truth.select(columns).rows()


def test_years_without_records_get_no_rates(city):
    counted = city.count(period={"start": "2005-01-01", "end": "2009-12-31"})
    assert set(counted["rates"]["year"]) == {None, 2005, 2006}
    assert "only part of the period" in counted.notes["clues"]["diagnosis"]
    with pytest.raises(InputError, match="none in the period"):
        city.count(period={"start": "2014-01-01", "end": "2016-12-31"})
