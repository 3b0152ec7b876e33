from pathlib import Path

import pytest

from epithresh.errors import InputError
from epithresh.files import write_folder, write_new_file


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("[!.]*") if p.is_file()}


def test_a_second_run_replaces_its_own_files_and_keeps_the_users(tmp_path):
    write_folder(tmp_path / "out", "report", {"a": b"1", "figures/old": b"1"})
    (tmp_path / "out" / "figures" / "mine").write_bytes(b"keep")
    write_folder(tmp_path / "out", "report", {"a": b"2", "figures/new": b"2"})
    assert contents(tmp_path / "out") == {"a": b"2", "figures/new": b"2", "figures/mine": b"keep"}


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_is_not_ours_stops_everything(tmp_path, edited):
    write_folder(tmp_path, "report", {"a": b"1"} | ({"b": b"1"} if edited else {}))
    (tmp_path / "b").write_bytes(b"mine")
    with pytest.raises(InputError, match="did not write it"):
        write_folder(tmp_path, "report", {"a": b"2", "b": b"2"})
    assert contents(tmp_path) == {"a": b"1", "b": b"mine"}


def test_a_full_disk_leaves_the_old_output(tmp_path, monkeypatch):
    write_folder(tmp_path, "report", {"a": b"1", "b": b"1"})
    write = Path.write_bytes

    def fail_on_b(path, content):
        if path.name == "b":
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_on_b)
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(InputError, match="no space left"):
            write_folder(folder, "report", {"a": b"2", "b": b"2"})
    assert contents(tmp_path) == {"a": b"1", "b": b"1"}


def test_a_run_interrupted_while_moving_files_can_be_repeated(tmp_path, monkeypatch):
    write_folder(tmp_path, "report", {"a": b"1", "b": b"1"})
    move = Path.replace

    def interrupt_at_b(path, target):
        if path.name == "b":
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupt_at_b)
        write_folder(tmp_path, "report", {"a": b"2", "b": b"2"})
    write_folder(tmp_path, "report", {"a": b"3", "b": b"3"})
    assert contents(tmp_path) == {"a": b"3", "b": b"3"}


def test_a_new_file_never_replaces_one(tmp_path):
    write_new_file(tmp_path / "a", b"1")
    with pytest.raises(InputError, match="already exists"):
        write_new_file(tmp_path / "a", b"2")
    assert contents(tmp_path) == {"a": b"1"}
