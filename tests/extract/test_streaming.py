"""With several threads, batches are read ahead of their use."""

import duckdb
import pyarrow.parquet as pq
import pytest

from prevalens.extract.database import connect, streamed
from prevalens.extract.ingest.pieces import read_parts
from prevalens.extract.ingest.reading import ingest_file
from prevalens.extract.ingest.storage import write_rows
from prevalens.extract.layouts.sources import list_sources
from prevalens.limits import Limits
from tests.stages import new_folder, study_in

ROWS = 3_000_000


@pytest.mark.parametrize("threads", [1, 2])
def test_a_late_error_keeps_its_kind_and_the_connection_goes_on(threads):
    query = f"SELECT (CASE WHEN i < {ROWS - 1} THEN '1' ELSE 'x' || i END)::INTEGER FROM range({ROWS}) t(i)"
    connection = connect(Limits(threads)).execute("SET streaming_buffer_size = '64kB'")
    with pytest.raises(duckdb.ConversionException), streamed(connection, query, 10_000) as batches:
        list(batches)
    with streamed(connection, f"FROM range({ROWS})", 10_000) as batches:
        assert next(batches).num_rows == 10_000
    with streamed(connection, f"FROM range({ROWS})", 10_000) as batches:
        assert sum(batch.num_rows for batch in batches) == ROWS


def test_a_file_that_turns_untidy_is_read_alike_by_two_threads(tmp_path):
    (extract := tmp_path / "extract").mkdir()
    (extract / "persons.csv").write_text("person_id,birth_date,sex\np1,1970-01-01,F\n")
    (extract / "enrolment.csv").write_text("person_id,start_date,end_date,area\np1,2000-01-01,,north\n")
    rows = b"".join(b"p%d,2005-01-01,295.3\n" % number for number in range(600_000))
    (extract / "claims.csv").write_bytes(b"person_id,date,diagnosis\n" + rows + b"p1,2005-02-30,\xe9,x\n")
    study = study_in(tmp_path)
    (claims,) = (source for source in list_sources(study) if "claims" in source.tables)
    found = []
    for threads in (1, 2):
        ingest_file(study, claims, out := new_folder(tmp_path), Limits(threads))
        found.append(read_parts(out)[0].model_dump(exclude={"token"}))
    assert found[0] == found[1]
    assert found[0]["rows"] == 600_001
    assert [problem["rows"] for problem in found[0]["problems"]] == [1]


@pytest.mark.parametrize(("rows_a_person", "codec"), [(1, "UNCOMPRESSED"), (20, "LZ4")])
def test_identifiers_are_compressed_where_that_pays(tmp_path, rows_a_person, codec):
    query = f"SELECT md5((i // {rows_a_person})::VARCHAR) AS person_id FROM range(1000) t(i)"
    assert write_rows(connect(Limits()), query, path := tmp_path / "0.parquet") == (1000, {"person_id": 1000})
    assert pq.read_metadata(path).row_group(0).column(0).compression == codec
