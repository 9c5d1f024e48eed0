import json
import warnings

import pytest

from tests.feeds.reading import FIX, T0, read
from tests.support.programs import run_command

MAPPED = 'fields.vehicle = "rider.wheels"\n'


def warnings_of(feeds, rows, every_s=60):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for number, row in enumerate(rows):
            read(feeds, FIX | {"ts": T0 + number * every_s} | row, timestamp=(T0 + number * every_s) * 1000)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("text", [MAPPED, "filter = \"rider.wheels == 'bike'\""])
@pytest.mark.parametrize(("records", "every_s"), [(100, 60), (1000, 0)])
def test_a_path_that_no_record_has_gives_one_warning(text, records, every_s, feeds_of):
    feeds = feeds_of(text)
    (warning,) = warnings_of(feeds, [{"rider": {"ride": "bike"}}] * records, every_s)
    assert "of t has 'rider.wheels'" in warning
    assert feeds.drain_near_misses() == {"field": 1}


def test_so_does_a_column_that_is_renamed_later(feeds_of):
    feeds = feeds_of(MAPPED)
    assert warnings_of(feeds, [{"rider": {"wheels": "bike"}}] * 70) == []
    assert len(warnings_of(feeds, [{"rider": {"ride": "bike"}}] * 120)) == 1


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (MAPPED, [{"rider": {"wheels": None}}]),
        (MAPPED, [{"rider": None}]),
        (MAPPED, [{"rider": '{"wheels": "bike"}'}]),
        (MAPPED, [{}] * 19 + [{"rider": {"wheels": "bike"}}]),
        ('fields.vehicle = "old || new"', [{"new": "bike"}]),
    ],
)
def test_a_path_that_is_empty_rare_or_stood_in_for_gives_none(text, rows, feeds_of):
    assert warnings_of(feeds_of(text), (rows * 100)[:100]) == []


def test_a_replay_warns_at_the_end_of_a_short_log(tmp_path):
    (config := tmp_path / "feeds.toml").write_text(f'[[feeds]]\ntopic = "t"\nkind = "drivers"\n{MAPPED}')
    (log := tmp_path / "t.jsonl").write_text(f"{json.dumps(FIX)}\n" * 10)
    result = run_command("dispatcher", "replay", "--config", config, log)
    assert (result.returncode, result.stderr.count("'rider.wheels', the path for vehicle")) == (0, 1)
