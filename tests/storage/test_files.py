"""Saving loses nothing, and a file that cannot be opened says why."""

import copy
import errno
import gzip
import io
import os
import pickle
import stat

import pytest

from sm_extcontrol import JointResults

from ..examples import model, trial

DATA = trial().reset_index(names="id")


@pytest.fixture(params=["one fit", "joint"])
def saved(request):
    """Give something to save, and the fit in it."""
    res = model(DATA, subject="id").fit()
    return JointResults({"a": res}) if request.param == "joint" else res, res


def has_data(res):
    return res.model._study is not None


def test_the_data_is_removed_only_once_the_file_is_written(saved, tmp_path):
    whole, res = saved
    (closed := io.BytesIO()).close()
    for target in (tmp_path / "typo" / "file", tmp_path, closed):
        with pytest.raises(ValueError, match=r"folder that exists|closed file"):
            whole.save(target, remove_data=True)
        assert has_data(res)
    whole.save(tmp_path / "file", remove_data=True)
    assert not has_data(res)
    assert (tmp_path / "file").read_bytes() == pickle.dumps(whole, protocol=4)


def test_a_deep_copy_is_stripped_alone(saved):
    whole, res = saved
    copy.deepcopy(whole).save(io.BytesIO(), remove_data=True)
    assert has_data(res)


def test_a_read_only_file_is_kept(saved, tmp_path):
    (path := tmp_path / "final.md").write_text("locked")
    path.chmod(0o444)
    for write in (saved[0].save, saved[0].to_json, saved[0].report):
        with pytest.raises(ValueError, match="read-only"):
            write(path)
    assert path.read_text() == "locked"


@pytest.mark.parametrize(
    ("step", "code", "remedy"),
    [
        ("os.replace", errno.EACCES, "has the file open"),
        ("pathlib.Path.open", errno.EROFS, "folder is read-only"),
        ("os.fsync", errno.ENOSPC, "Choose another path"),
    ],
)
def test_a_failed_write_names_the_users_file(step, code, remedy, saved, tmp_path, monkeypatch):
    def fail(first, *_):
        raise OSError(code, os.strerror(code), str(first))

    (path := tmp_path / "final.json").write_text("earlier")
    with monkeypatch.context() as patch:
        patch.setattr(step, fail)
        for write in (saved[0].save, saved[0].to_json):
            with pytest.raises(OSError, match=f"final.json' cannot be written.*{remedy}") as caught:
                write(path)
            assert caught.value.errno == code
            assert ".tmp" not in str(caught.value)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="It needs pipes and modes.")
def test_a_private_file_stays_private_and_a_pipe_stays_a_pipe(saved, tmp_path):
    (tmp_path / "file").touch(0o600)
    saved[0].save(tmp_path / "file")
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="must name a file"):
        saved[0].save(tmp_path / "pipe")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["file", "pipe"]


def test_a_file_that_is_cut_short_or_foreign_is_explained(saved):
    content = pickle.dumps(saved[0])
    cut = [content[:size] for size in (0, 1, 50, 1000, len(content) - 1)]
    later = content.replace(b"restore", b"reopen_")
    for each in (*cut, later, saved[0].to_json().encode()):
        with pytest.raises(ValueError, match="cut short or damaged"):
            type(saved[0]).load(io.BytesIO(each))


def test_a_newer_file_says_so_whatever_else_it_holds(saved):
    class Newer:
        def __reduce__(self):
            return saved[0].__reduce__()[0], ({"format_version": 99},)

    with pytest.raises(ValueError, match=r"^This file has format version 99.*Upgrade"):
        type(saved[0]).load(io.BytesIO(pickle.dumps(Newer())))


def test_load_opens_whatever_path_save_took(saved, tmp_path, monkeypatch):
    whole, _ = saved
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    whole.save("~/plain.gz")
    (tmp_path / "zipped.gz").write_bytes(gzip.compress((tmp_path / "plain.gz").read_bytes()))
    for name in ("~/plain.gz", tmp_path / "zipped.gz"):
        assert type(whole).load(name).to_json() == whole.to_json()


def test_a_later_randomization_test_is_in_the_record_before_saving_and_after(saved):
    whole, res = saved
    res.randomization_test(19, rng=0)
    assert '"reps": 19' in whole.to_json()
    assert pickle.loads(pickle.dumps(whole)).to_json() == whole.to_json()
