from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the public claims files are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def untidy_tables():
    if not (SHARED / "cases/tables").is_dir():
        pytest.skip("the untidy tables are not in ../shared/cases")
    return SHARED / "cases/tables"


@pytest.fixture(scope="session")
def known_truth():
    if not (SHARED / "reference/known_truth").is_dir():
        pytest.skip("the real persons' tables are not in ../shared/reference/known_truth")
    return SHARED / "reference/known_truth"


@pytest.fixture(autouse=True)
def _no_report_section_fails(caplog):
    """The report survives a fault in a section, so a test would not notice one."""
    yield
    assert not any("could not be made" in record.getMessage() for record in caplog.get_records("call"))
