import gzip
import shutil
import tarfile
import types
import zipfile

import numpy as np
import pytest
import soundfile
from recording_helpers import floats_of, tarred, zipped

from mcrim_fast import recordings
from mcrim_fast.recordings import archives, source

META = b'{"global": {"core:datatype": "ci8"}}'


def first_value(path, member, format=None):
    return 128 * next(recordings.read(path, format, member=member).blocks())[0].real


@pytest.mark.parametrize("pack", [tarred, zipped])
def test_every_member_of_a_long_list_counts(tmp_path, pack):
    (tmp_path / "night").write_bytes(pack({f"g{number:04}.cs8": bytes([number // 100, 0]) for number in range(1500)}))
    assert first_value(tmp_path / "night", "g1400") == 14
    with pytest.raises(ValueError, match=r"it holds 1,500 recordings; .* and 1,492 more"):
        recordings.read(tmp_path / "night")


def test_a_list_past_the_limit_is_refused_and_not_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 3)
    (tmp_path / "a.tar").write_bytes(tarred({"a.cs8": b"\1\2", "b.txt": b"", "c.txt": b""}))
    np.testing.assert_array_equal(128 * floats_of(tmp_path / "a.tar"), [1, 2])
    (tmp_path / "a.tar").write_bytes(tarred({"a.cs8": b"", "b.txt": b"", "c.txt": b"", "d.cs8": b""}))
    with pytest.raises(ValueError, match="more than 3 members"):
        recordings.read(tmp_path / "a.tar")


@pytest.mark.parametrize(
    ("member", "value"),
    [(None, 1), ("a", 1), ("in/a.sigmf-data", 1), ("in/b.cs8", 2), ("b", 2), (".c.cs8", 3), ("d.bin", 4)],
)
def test_a_member_that_is_named_is_read_whatever_lies_beside_it(tmp_path, member, value):
    samples = {"in/a.sigmf-data": b"\1\0", "in/b.cs8": b"\2\0", ".c.cs8": b"\3\0", "d.bin": b"\4\0"}
    (tmp_path / "a.zip").write_bytes(zipped({"in/a.sigmf-meta": META, **samples}))
    assert first_value(tmp_path / "a.zip", member, "cs8") == value


@pytest.mark.parametrize("damage", [lambda tar: tar[:1124], lambda tar: tar[:1024] + b"?" + tar[1025:]])
def test_a_list_that_ends_in_damage_gives_a_warning(tmp_path, damage):
    (tmp_path / "a.tar").write_bytes(damage(tarred({"a.cs8": b"\1\0", "b.cs8": b"\2\0"})))
    with pytest.warns(UserWarning, match="members may be missing after the first 1"):
        assert first_value(tmp_path / "a.tar", None) == 1


def test_our_own_archive_under_a_hidden_name(tmp_path):
    recordings.write(tmp_path / ".a.sigmf", np.full(3, 0.5), 1e6)
    assert first_value(tmp_path / ".a.sigmf", None) == 64


def test_a_dataset_of_another_name_in_a_folder(tmp_path):
    meta = b'{"global": {"core:datatype": "ci8", "core:dataset": "b.dat"}}'
    (tmp_path / "a.sigmf").write_bytes(tarred({"in/a.sigmf-meta": meta, "in/b.dat": b"\5\0"}))
    assert first_value(tmp_path / "a.sigmf", None) == 5


@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK, tarfile.XHDTYPE])
@pytest.mark.parametrize(("size", "count"), [(1 << 30, 1), (1 << 16, 20)])
def test_huge_headers_are_refused_before_they_are_read(tmp_path, kind, size, count):
    header = tarfile.TarInfo("header")
    header.type, header.size = kind, size
    member = header.tobuf(tarfile.GNU_FORMAT) + bytes(1 << 16) + tarfile.TarInfo("a").tobuf()
    (tmp_path / "a.tar.gz").write_bytes(gzip.compress(member * count))
    with pytest.raises(ValueError, match="headers of its members take more than 1 MiB"):
        recordings.read(tmp_path / "a.tar.gz")


def test_the_limit_on_a_zips_list_leaves_its_samples_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_ZIP_LIST_BYTES", 1000)
    (tmp_path / "a.zip").write_bytes(zipped({"a.cs8": np.random.default_rng(0).bytes(5000)}))
    assert floats_of(tmp_path / "a.zip").size == 5000
    (tmp_path / "a.zip").write_bytes(zipped({"a" * 2000: b""}))
    with pytest.raises(ValueError, match="headers of its members"):
        recordings.read(tmp_path / "a.zip")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.flac": data}, zipfile.ZIP_DEFLATED)])
def test_what_unpacks_to_a_temporary_copy_has_a_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(source, "FREE_COPY_BYTES", 1 << 20)
    (tmp_path / "a").write_bytes(pack(b"fLaC" + bytes(1 << 21)))
    with pytest.raises(ValueError, match="more than 1 MiB and 20 times its packed size"):
        recordings.read(tmp_path / "a")


def test_samples_that_hardly_shrink_may_be_of_any_size(tmp_path, monkeypatch, rng):
    monkeypatch.setattr(source, "FREE_COPY_BYTES", 0)
    soundfile.write(tmp_path / "a.flac", rng.uniform(-1, 1, (5000, 2)), 48_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.flac").read_bytes()))
    assert floats_of(tmp_path / "a.gz").size == 10_000


def test_a_temporary_copy_leaves_half_of_the_free_space(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=3000))
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"fLaC" + bytes(2000)))
    with pytest.raises(ValueError, match="half of the temporary folder's free space"):
        recordings.read(tmp_path / "a.gz")
