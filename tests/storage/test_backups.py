"""Nothing is overwritten, and nothing is left half written."""

import pytest

from dpmads_cli.storage.files import back_up, write_atomically


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_files_of_one_run_share_a_number_that_is_free_for_all(tmp_path):
    for name in ("a", "b", "b.~1~"):
        (tmp_path / name).write_text(name)
    back_up(tmp_path / "a", tmp_path / "b", tmp_path / "absent")
    assert contents(tmp_path) == {"a.~2~": "a", "b.~2~": "b", "b.~1~": "b.~1~"}


def test_a_higher_number_is_newer_even_after_old_backups_are_deleted(tmp_path):
    for name in ("a[1]", "a[1].~9~", "a[1].~x~"):
        (tmp_path / name).write_text(name)
    back_up(tmp_path / "a[1]")
    assert contents(tmp_path)["a[1].~10~"] == "a[1]"


def test_a_write_that_fails_leaves_the_old_file_and_no_draft(tmp_path):
    write_atomically(tmp_path / "r.json", "old")
    with pytest.raises(UnicodeEncodeError):
        write_atomically(tmp_path / "r.json", "new \udc80")
    assert contents(tmp_path) == {"r.json": "old"}
