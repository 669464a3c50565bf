import errno
import os

import pytest

from nlpsa.formats.atomic import atomic_path, check_writable
from nlpsa.processing import InputError


def test_the_file_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "map.tif"
    with atomic_path(target) as draft:
        draft.write_text("whole")
        assert draft.suffix == ".tif"
        assert not target.exists()
    assert target.read_text() == "whole"
    assert os.listdir(tmp_path) == ["map.tif"]


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen):
    target = tmp_path / "map.tif"
    target.write_text("old")
    with pytest.raises(seen), atomic_path(target, overwrite=True) as draft:
        draft.write_text("half")
        raise failure
    assert target.read_text() == "old"
    assert os.listdir(tmp_path) == ["map.tif"]


@pytest.fixture(params=["links", "no links"])
def any_file_system(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "not supported")

    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.mark.usefixtures("any_file_system")
def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="exists already"), atomic_path(tmp_path / "a") as draft:
        draft.write_text("ours")
        (tmp_path / "a").write_text("theirs")
    with atomic_path(tmp_path / "b") as draft:
        draft.write_text("ours")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "theirs", "b": "ours"}


def test_the_early_check_says_why_and_leaves_nothing(tmp_path):
    (tmp_path / "taken.h5").touch()
    for path, message in [
        (tmp_path / "taken.h5", "exists already.*--overwrite"),
        (tmp_path, "is a folder"),
        (tmp_path / "absent" / "a.h5", "there is no folder .*absent"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(path)
    check_writable(tmp_path / "taken.h5", overwrite=True)
    check_writable(tmp_path / "free.h5")
    assert os.listdir(tmp_path) == ["taken.h5"]
