"""A file that is read whole is refused at a stated size, however well it packs."""

import gzip

import pytest

import dispatcher
from dispatcher.errors import UsageError
from dispatcher.textfiles import MAX_TEXT_MIB, read_text
from producers.importing.file_report import FileReport
from producers.importing.table import read_table


def packed(folder, byte, mib):
    path = folder / "big.gz"
    path.write_bytes(gzip.compress(byte * 2**20) * mib)
    return path


def test_a_window_of_one_endless_line_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"big\.gz is over the limit of 128 MiB"):
        dispatcher.solve(packed(tmp_path, b"a", 1500))


@pytest.mark.parametrize(
    ("byte", "mib", "limit"), [(b"a", 1500, "256 MiB"), (b"\n", 5, "5,000,000 lines"), (b",", 10, "10,000,000 char")]
)
def test_a_table_is_refused_past_each_limit(tmp_path, byte, mib, limit):
    with pytest.raises(UsageError, match=f"over the limit of {limit}"):
        read_table(packed(tmp_path, byte, mib), (), {}, None, FileReport("big.gz", print))


def test_any_other_text_may_reach_its_limit_but_not_pass_it(tmp_path):
    assert len(read_text(packed(tmp_path, b"a", MAX_TEXT_MIB))) == MAX_TEXT_MIB << 20
    with pytest.raises(UsageError, match="over the limit of 16 MiB"):
        read_text(packed(tmp_path, b"a", MAX_TEXT_MIB + 1))
