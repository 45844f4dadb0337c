"""Reads every header, and the first rows of the files, to find in seconds what would fail an hour later."""

import difflib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from prevalens.database import connect
from prevalens.errors import InputError
from prevalens.extract.bad_rows import too_many_bad
from prevalens.extract.binding import COVARIATE, Binding, field_of
from prevalens.extract.catalogues import read_catalogue
from prevalens.extract.ingest import bind_source, read_source
from prevalens.extract.ingested import Part
from prevalens.extract.layout import Layout, load_layout
from prevalens.extract.lookups import read_postal_codes
from prevalens.extract.reading import SAMPLE_ROWS, Ambiguous
from prevalens.extract.sources import Source, list_sources, offered_files
from prevalens.files.headers import tidy
from prevalens.limits import Limits
from prevalens.study import Study

# Files of one table come from one program, so the rows of a few speak for the rest.
FILES_SAMPLED_IN_A_TABLE = 4


def check_extract(study: Study) -> list[str]:
    """Raises InputError, or returns warnings."""
    layout, sources = load_layout(study.extract.layout), list_sources(study)
    bindings = {source: bind_source(layout, source)[1] for source in sources}
    warnings = [layout.caution] if layout.caution else []
    warnings += _about_files(study, layout, sources)
    for table in layout.tables:
        warnings += _about_columns(
            {source.name: each[table] for source, each in bindings.items() if table in each}
        )
    warnings += _about_lookups(study, [binding for each in bindings.values() for binding in each.values()])
    warnings += _about_rows(study, layout, sources)
    return list(dict.fromkeys(warnings))


def _about_files(study: Study, layout: Layout, sources: list[Source]) -> Iterator[str]:
    known = [study.drugs.products, study.extract.postal_codes, study.validation.charts, study.areas.table]
    unread = [
        source.name
        for source in offered_files(study.extract, layout)
        if not source.tables and source.path not in known and source.name != study.refresh.ready_marker
    ]
    if unread := [name for name in unread if not name.lower().startswith(("readme", "licen"))]:
        more = f" and {len(unread) - 5} more" if len(unread) > 5 else ""
        yield f"Not read, as no table of the layout has such files: {', '.join(unread[:5])}{more}."
    if study.extract.deliveries and len({source.delivery for source in sources}) < 2:
        yield "extract.deliveries does not tell any files apart, so no claim replaces another."


def _about_columns(bindings: dict[str, Binding]) -> Iterator[str]:
    """Optional columns that are absent, perhaps by a slip."""
    fields = {origin: set(map(field_of, binding.fields)) for origin, binding in bindings.items()}
    for origin, binding in bindings.items():
        used = {
            place
            for name in binding.fields
            if not name.startswith(COVARIATE)
            for place in binding.places_of(name)
        }
        unused = [tidy(name) for place, name in enumerate(binding.header) if place not in used]
        for field in binding.table.optional:
            if field in fields[origin] or not binding.table.columns.get(field):
                continue
            column = binding.table.columns[field][0]
            if any(field in others for others in fields.values()):
                yield f"{origin} has no column {column}, though other files of its table have."
            elif near := difflib.get_close_matches(tidy(column), unused, n=1, cutoff=0.85):
                yield f"{origin} has no column {column}. If {near[0]} is meant, rename it."


def _about_lookups(study: Study, bindings: list[Binding]) -> Iterator[str]:
    kinds = {binding.table.kind for binding in bindings}
    fields = {name for binding in bindings for name in binding.fields}
    if study.drugs.products:
        read_catalogue(study.drugs.products)
    elif "dispensings" in kinds and not kinds & {"products", "concepts"} and "drug" not in fields:
        yield "The dispensings have product codes but nothing says which drugs they are. Set drugs.products."
    if study.extract.postal_codes:
        read_postal_codes(study.extract.postal_codes)
        if "postal_code" not in fields:
            raise InputError(
                "extract.postal_codes is set, but no file of the extract has a postal_code column."
            )
    elif "area" not in fields:
        if any("postal_code" in binding.fields and binding.table.kind == "enrolment" for binding in bindings):
            raise InputError("The enrolment has postal codes but no column area. Set extract.postal_codes.")
        yield "The extract has no areas, so everyone is counted under (unknown)."


def _about_rows(study: Study, layout: Layout, sources: list[Source]) -> Iterator[str]:
    with connect(Limits()) as connection, tempfile.TemporaryDirectory() as folder:
        for source in sampled(layout, sources):
            try:
                parts = read_source(connection, study.extract, layout, source, Path(folder), SAMPLE_ROWS)
            except Ambiguous as doubt:
                if doubt.rows < SAMPLE_ROWS / 2:
                    raise
                yield f"{doubt} The run will stop here unless later rows settle it."
            else:
                for part in parts:
                    yield from _about_bad_rows(
                        study, part, sum(part.table in each.tables for each in sources)
                    )


def _about_bad_rows(study: Study, part: Part, files: int) -> Iterator[str]:
    """The run decides, on the whole table. Only rows that are nearly all bad are sure to stop it."""
    bad = [problem for problem in part.problems if problem.example]
    message = too_many_bad(part.table, [part], study.extract)
    if message and files == 1 and sum(problem.rows for problem in bad) > 0.9 * part.rows:
        raise InputError(message)
    if message:
        yield f"{message} (These are the file's first rows.)"


def sampled(layout: Layout, sources: list[Source]) -> list[Source]:
    """Each table's first and last file, and some between."""
    chosen, steps = [], FILES_SAMPLED_IN_A_TABLE - 1
    for table in layout.tables:
        files = [source for source in sources if table in source.tables]
        chosen += [files[step * (len(files) - 1) // steps] for step in range(steps + 1) if files]
    return list(dict.fromkeys(chosen))
