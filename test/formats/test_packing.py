import bz2
import gzip
import io
import lzma
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest
from support.drive_events import by_kind, short_drive
from support.receiver_frames import fingerprint

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.formats.tables.pos import read_pos


def compress(data):
    return ncompress.compress(data)


def zipped(data, names=("folder/a.obs", "__MACOSX/folder/._a.obs")):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "rover.obs"
    rinex.write_observations(path, by_kind(short_drive(raw=True).events())["rover"][:10])
    return path


def read(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    return list(rinex.read_observations(tmp_path / "a"))


@pytest.mark.parametrize("compact", [bytes, hatanaka.rnx2crx])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, compress, zipped])
def test_every_packing_reads_like_the_plain_file(plain, tmp_path, compact, pack):
    epochs = read(tmp_path, pack(compact(plain.read_bytes())))
    assert len(epochs) == 10 and fingerprint(epochs) == fingerprint(rinex.read_observations(plain))


def test_compact_rinex_that_is_cut_off_gives_its_whole_epochs(plain, tmp_path):
    with pytest.warns(UserWarning, match="cut off"):
        assert len(read(tmp_path, hatanaka.rnx2crx(plain.read_bytes())[:-50])) == 9


def test_compact_rinex_that_is_damaged_is_refused(plain, tmp_path):
    with pytest.raises(InputError, match="Hatanaka-compressed data are damaged"):
        read(tmp_path, hatanaka.rnx2crx(plain.read_bytes()).replace(b"3&", b"", 1))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped(b"", ("a", "b")), "holds 2 files and not one; unpack it"),
        (zipped(b"", ("[Content_Types].xml", "xl/a")), "is a workbook; save the sheet as CSV"),
        (zipped(b"a")[:-30], "damaged"),
        (b"\x1f\x9d\x90" + b"\xff" * 50, "damaged"),
        (bz2.compress(b"a")[:12] + bytes(50), "damaged"),
        (b"7z\xbc\xaf\x27\x1c", "is a 7-Zip archive; unpack it"),
    ],
    ids=range(6),
)
def test_what_cannot_be_unpacked_is_named(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: gzip.compress(b"\n" * 10**6) * 300, "over 2,000,000 lines in a row hold no number"),
        (
            lambda: gzip.compress(b"%" + b"1" * 30000 + b"\n") + gzip.compress(bytes(30 << 20)),
            "over 500 times",
        ),
        (lambda: compress(bytes(30 << 20)), "over 500 times"),
    ],
)
def test_what_expands_without_end_is_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data())
    with pytest.raises(InputError, match=cause):
        list(read_pos(tmp_path / "a"))


def test_files_of_users(shared):
    epochs = list(rinex.read_observations(shared / "users/gnsslogger-rinex/pixel6.23o"))
    (r02,) = epochs[0].signals[epochs[0].signals["satellite"] == 402]
    assert (len(epochs), r02["frequency"], r02["pseudorange"]) == (3, 1602e6 - 4 * 562500, 19450202.205)
    packed = shared / "users/compress-z/ac660270.18o.Z"
    epochs = list(rinex.read_observations(packed))
    assert (
        len(epochs) == hatanaka.decompress(packed).count(b"\n 18  1 27 ")
        and np.ptp([e.time for e in epochs]) > 0
    )
