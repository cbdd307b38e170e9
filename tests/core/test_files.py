import os
import stat
import sys

import pytest

import dfchoice as dc

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX owners and modes")

OLD, NEW = dc.MNL(["old"], [0]), dc.MNL(["new"], [0])


@pytest.fixture
def path(tmp_path):
    dc.save(OLD, tmp_path / "model")
    return tmp_path / "model"


def test_a_save_keeps_the_owner_and_the_mode(path):
    if os.getuid() == 0:
        os.chown(path, 4321, 8765)
    path.chmod(0o640)
    before = path.stat()
    dc.save(NEW, path)
    after = path.stat()
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)
    assert stat.S_IMODE(after.st_mode) == 0o640
    assert dc.load(path) == NEW


def test_a_read_only_file_stays(path):
    path.chmod(0o444)
    with pytest.raises(dc.ModelFileError, match="read-only"):
        dc.save(NEW, path)
    assert dc.load(path) == OLD
    assert os.listdir(path.parent) == ["model"]


def test_the_file_and_then_its_folder_reach_the_disk(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    dc.save(NEW, path)
    assert synced == [path.stat().st_ino, path.parent.stat().st_ino]
