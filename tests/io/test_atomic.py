import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from diffnet_jax.errors import InputError
from diffnet_jax.io.store.atomic import (
    atomic_file,
    atomic_folder,
    check_file,
    check_folder,
    check_not_input,
)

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


def test_files_are_drafted_in_a_folder_with_ordinary_permissions(tmp_path):
    """On Windows a file takes its access list from the folder in which it was made."""
    (tmp_path / "plain").mkdir()
    with atomic_file(tmp_path / "out.csv") as draft:
        draft.write_text("new")
        assert draft.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_killed_runs_leftovers_go_and_a_live_neighbours_stay(tmp_path):
    script = (
        "import os, sys; from diffnet_jax.io.store.atomic import atomic_folder\n"
        "with atomic_folder(sys.argv[1], owned=['a.txt']): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "runs" / "one"], check=True)
    assert len(list(tmp_path.glob(".diffnet-partial-*"))) == 1
    with atomic_folder(tmp_path / "runs" / "two", owned=OWNED) as draft:
        (draft / "a.txt").write_text("two")
        fill(tmp_path / "runs" / "one", "one", names=["a.txt"])
    files = {"runs/one/a.txt": "one", "runs/two/a.txt": "two"}
    assert contents(tmp_path) == {"runs": None, "runs/one": None, "runs/two": None, **files}


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_known_under_another_name(tmp_path, link):
    (tmp_path / "table.csv").write_text("data")
    (tmp_path / "copy.csv").write_text("data")
    link(tmp_path / "link.csv", tmp_path / "table.csv")
    check_not_input([tmp_path / "copy.csv", tmp_path / "new"], [None, tmp_path / "link.csv"])
    with pytest.raises(InputError, match="one of the inputs"):
        check_not_input([tmp_path / "table.csv"], [tmp_path / "link.csv"])
