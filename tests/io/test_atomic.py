import errno
import os
from pathlib import Path

import pytest

from diffnet_jax.errors import InputError
from diffnet_jax.io.atomic import atomic_file, atomic_folder, check_file, check_folder

OWNED = ("a.txt", "b.txt", "c.txt")
FAILURES = [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None
        for path in folder.rglob("*")
    }


def fill(folder, text, *, force=False, names=("a.txt", "b.txt")):
    with atomic_folder(folder, force=force, owned=OWNED) as draft:
        for name in names:
            (draft / name).write_text(text)


def test_a_file_appears_only_when_complete(tmp_path):
    target = tmp_path / "new" / "model.npz"
    with atomic_file(target) as draft:
        draft.write_text("whole")
        assert draft.suffix == ".npz"
        assert not target.parent.exists()
    assert contents(tmp_path) == {"new": None, "new/model.npz": "whole"}


def test_a_file_is_replaced_only_with_force(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(InputError, match="force"):
        check_file(target)
    with atomic_file(target, force=True) as draft:
        draft.write_text("new")
    assert contents(tmp_path) == {"out.csv": "new"}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    target = tmp_path / "out.csv"
    with pytest.raises(InputError, match="already exists"), atomic_file(target) as draft:
        draft.write_text("mine")
        target.write_text("theirs")
    assert contents(tmp_path) == {"out.csv": "theirs"}


@pytest.mark.parametrize("failure", FAILURES, ids=repr)
def test_failure_while_writing_changes_nothing(tmp_path, failure):
    fill(tmp_path / "old", "old")
    before = contents(tmp_path)
    for folder in (tmp_path / "old", tmp_path / "deep" / "new"):
        with pytest.raises(type(failure)), atomic_folder(folder, force=True, owned=OWNED) as draft:
            (draft / "a.txt").write_text("half")
            raise failure
        with pytest.raises(type(failure)), atomic_file(folder / "a.txt", force=True) as draft:
            draft.write_text("half")
            raise failure
    assert contents(tmp_path) == before


def test_a_full_disk_reported_late_changes_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise FAILURES[1]

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fill(tmp_path / "out", "new")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("step", range(5))
def test_an_interrupt_at_any_rename_restores_the_old_files(tmp_path, monkeypatch, step, after):
    fill(tmp_path, "old", names=OWNED)
    before, rename, calls = contents(tmp_path), Path.rename, iter(range(100))

    def interrupted(source, destination):
        strike = next(calls) == step
        if after or not strike:
            rename(source, destination)
        if strike:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fill(tmp_path, "new", force=True)
    assert contents(tmp_path) == before


def test_force_replaces_our_files_and_keeps_all_others(tmp_path):
    fill(tmp_path, "old", names=OWNED)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "a.txt").write_text("mine")
    with pytest.raises(InputError, match=r"a\.txt, b\.txt, c\.txt.*force"):
        fill(tmp_path, "new")
    fill(tmp_path, "new", force=True)
    assert contents(tmp_path) == {
        "a.txt": "new",
        "b.txt": "new",
        "notes": None,
        "notes/a.txt": "mine",
    }


def test_files_and_folders_are_not_mistaken_for_each_other(tmp_path):
    (tmp_path / "a.txt").mkdir()
    (tmp_path / "table").write_text("data")
    with pytest.raises(InputError, match="is a folder"):
        check_folder(tmp_path, force=True, owned=OWNED)
    with pytest.raises(InputError, match="is a folder"):
        check_file(tmp_path, force=True)
    with pytest.raises(InputError, match="is a file"):
        check_folder(tmp_path / "table" / "out", force=True, owned=OWNED)


def test_a_new_folder_has_ordinary_permissions(tmp_path):
    fill(tmp_path / "ours", "new")
    (tmp_path / "plain").mkdir()
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode
