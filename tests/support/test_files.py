import contextlib
import os
import sys

import pytest

from mcrim_fast.support import files


def test_a_draft_is_on_the_disk_before_it_takes_the_name(tmp_path, monkeypatch):
    events, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.read(descriptor, 9)))
    monkeypatch.setattr(os, "replace", lambda *names: (events.append("renamed"), replace(*names)))
    with files.replacing(tmp_path / "file") as draft:
        draft.write_bytes(b"whole")
    assert events == [b"whole", "renamed"]


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="needs POSIX permissions")
def test_a_writable_file_in_a_read_only_folder_is_refused_at_once(python):
    code = """
        import os, tempfile
        from mcrim_fast.support import files
        if os.geteuid() == 0:
            os.setuid(65534)
        with tempfile.TemporaryDirectory() as folder:
            open(f"{folder}/file", "w").close()
            os.chmod(folder, 0o555)
            try:
                files.check_writable(f"{folder}/file")
            except PermissionError as error:
                print(error.strerror)
    """
    assert python(code).startswith("Its folder takes no new file")


@pytest.mark.parametrize(
    ("refused", "job", "files_asked_for"),
    [
        ("open", "files.check_writable(f'{folder}/a')", 1),
        ("open", "print(all_ascending(np.array([[1, 2]]), 3))", 2),  # the kernel's claim, and its entry
        ("os.mkdir", "recordings.write(f'{folder}/a.sigmf', np.ones(3), 1e6)", 1),
    ],
    ids=["an output", "the kernel cache", "an archive"],
)
@pytest.mark.slow
def test_a_folder_that_refuses_is_asked_once_for_each_file(python, tmp_path, refused, job, files_asked_for):
    """The refusal is that of a Windows folder's access list, which `os.access` does not see."""
    code = f"""
        import os, sys
        import numpy as np
        from mcrim_fast import recordings
        from mcrim_fast.kernels.mapping.unranking import all_ascending
        from mcrim_fast.support import files
        folder, refusals = os.environ["NUMBA_CACHE_DIR"], []

        def refuse(event, arguments):
            if event != {refused!r} or arguments[1] == "r":
                return
            if str(arguments[0]).startswith(folder) and not os.path.isdir(arguments[0]):
                refusals.append(arguments)
                if len(refusals) > 100:
                    sys.exit("it tries without end")
                raise PermissionError(13, "Permission denied")

        sys.addaudithook(refuse)
        try:
            {job}
        except PermissionError as error:
            print(error.filename.startswith(folder))
        print(len(refusals))
    """
    (tmp_path / "closed").mkdir()
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path / "closed")).split() == ["True", str(files_asked_for)]


def test_a_file_that_is_held_open_for_a_moment_is_waited_for(tmp_path, held_open, monkeypatch):
    (path := tmp_path / "a.csv").write_text("old")
    with contextlib.ExitStack() as scanner:
        scanner.enter_context(held_open(path))
        monkeypatch.setattr("time.sleep", lambda _: scanner.close())
        with files.replacing(path) as draft:
            draft.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_what_was_meant_for_a_file_that_stays_open_is_kept(tmp_path, held_open, monkeypatch):
    monkeypatch.setattr(files, "_LOCK_PATIENCE_S", 0)
    (path := tmp_path / "a.csv").write_text("old")
    with held_open(path), pytest.raises(PermissionError) as raised, files.replacing(path) as draft:
        draft.write_text("new")
    (spare,) = set(tmp_path.iterdir()) - {path}
    assert (path.read_text(), spare.read_text(), spare.suffix) == ("old", "new", ".csv")
    assert (raised.value.filename, raised.value.strerror.endswith(spare.name)) == (str(path), True)


@pytest.mark.skipif(sys.platform != "win32", reason="Windows' rules for names")
@pytest.mark.parametrize("name", ["what?.csv", "at 12:30.csv"])
def test_a_name_that_windows_forbids_is_refused_at_once(tmp_path, name):
    with pytest.raises(OSError, match="Windows allows no"):
        files.check_writable(tmp_path / name)
