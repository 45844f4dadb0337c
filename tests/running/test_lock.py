import json
import os
import time

import pytest

from prevalens.cli import main
from prevalens.errors import RunError
from prevalens.running.lock import SILENT_SECONDS, Lock, holder
from tests.running.studies import village


def sign_from_elsewhere(work, seconds_ago):
    (work / "lock.json").write_text(json.dumps({"run": "theirs", "host": "another-node", "pid": 7}))
    os.utime(work / "lock.json", (time.time() - seconds_ago,) * 2)


def test_a_second_run_is_turned_away_and_leaves_the_lock_alone(tmp_path, capsys):
    study = village(tmp_path)
    (tmp_path / "work").mkdir()
    first = Lock(tmp_path / "work", "first")
    assert main(["run", str(study)]) == 1
    assert f"Another run (process {os.getpid()}" in capsys.readouterr().err
    assert holder(tmp_path / "work") == "first"
    first.release()
    assert holder(tmp_path / "work") is None


def test_a_live_run_on_another_host_is_respected_even_where_kernel_locks_do_not_reach(tmp_path):
    sign_from_elsewhere(tmp_path, seconds_ago=10)
    with pytest.raises(RunError, match="process 7 on another-node"):
        Lock(tmp_path, "mine")
    assert holder(tmp_path) == "theirs"


def test_a_dead_run_on_another_host_does_not_block(tmp_path):
    sign_from_elsewhere(tmp_path, seconds_ago=SILENT_SECONDS + 10)
    lock = Lock(tmp_path, "mine")
    assert holder(tmp_path) == "mine"
    lock.release()


def test_a_silent_run_that_still_holds_the_kernel_lock_is_respected(tmp_path):
    first = Lock(tmp_path, "theirs")
    sign_from_elsewhere(tmp_path, seconds_ago=SILENT_SECONDS + 10)
    with pytest.raises(RunError, match="Another run"):
        Lock(tmp_path, "mine")
    first.release()
