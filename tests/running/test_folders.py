"""Network shares that lack something. The system call is made to fail as it does on them."""

import errno
import fcntl
import os
import shutil
import stat
from types import SimpleNamespace

import pytest

from prevalens.cli import main
from prevalens.running.folders import space_warnings
from prevalens.running.lock import Lock, holder
from prevalens.study import load_study
from tests.running.studies import village


def failing(number):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


def checked(folder, capsys, status=0):
    study = village(folder)
    before = sorted(folder.rglob("*"))
    assert main(["check", str(study)]) == status
    assert sorted(folder.rglob("*")) == before
    return "".join(capsys.readouterr())


def test_a_sound_disk_gets_no_word(tmp_path, capsys):
    assert str(tmp_path / "work") not in checked(tmp_path, capsys)


@pytest.mark.parametrize("number", [errno.EPERM, errno.EOPNOTSUPP])
def test_with_no_links_check_and_run_both_stop_before_any_job(tmp_path, capsys, monkeypatch, number):
    monkeypatch.setattr(os, "symlink", failing(number))
    assert "cannot make symbolic links" in checked(tmp_path, capsys, status=2)
    assert main(["run", str(tmp_path / "study.yaml")]) == 2
    assert not (tmp_path / "work" / "steps").exists()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EINVAL])
def test_with_no_locks_check_warns_and_a_run_can_start(tmp_path, capsys, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    assert "has no locks" in checked(tmp_path, capsys)
    lock = Lock(tmp_path, "mine")
    assert holder(tmp_path) == "mine"
    lock.release()


def test_with_no_permissions_check_warns(tmp_path, capsys, monkeypatch):
    mkdir = os.mkdir

    def open_to_all(path, mode=0o777):
        mkdir(path)
        chmod(path, 0o777)

    chmod = os.chmod
    monkeypatch.setattr(os, "mkdir", open_to_all)
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))
    assert "ignores permissions" in checked(tmp_path, capsys)


def test_folders_need_not_be_synced(tmp_path, capsys, monkeypatch):
    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            failing(errno.EINVAL)()

    monkeypatch.setattr(os, "fsync", files_only)
    assert "prevalens run" in checked(tmp_path, capsys)


def test_too_little_space_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=3e6))
    assert f"{tmp_path / 'work'} has 3 MB free, and a run may need 20 MB" in checked(tmp_path, capsys)


def test_several_shards_need_space_for_a_second_copy(tmp_path, monkeypatch):
    folders = load_study(village(tmp_path)).folders
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1200e6))
    assert not list(space_warnings(folders, 1000, shards=1))
    (warning,) = space_warnings(folders, 1000, shards=2)
    assert "may need 1,520 MB" in warning


@pytest.mark.parametrize(("number", "status"), [(errno.EROFS, 2), (errno.EDQUOT, 1)])
def test_a_disk_that_takes_no_file_is_named(tmp_path, capsys, monkeypatch, number, status):
    monkeypatch.setattr(os, "fsync", failing(number))
    assert str(tmp_path / "results") in checked(tmp_path, capsys, status)
