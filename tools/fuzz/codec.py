"""Fuzzes the codec, with a close, a snapshot and a restore behind it. It takes libFuzzer's arguments.

python -m tools.fuzz.codec -max_total_time=600
python -m tools.fuzz.codec crash-FILE
"""

import json
import pkgutil
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from random import Random

import atheris

from dispatcher import engine

# Numba compiles the engine from its bytecode, so that is imported before anything is instrumented.
for module in pkgutil.walk_packages(engine.__path__, "dispatcher.engine."):
    import_module(module.name)
with atheris.instrument_imports(include=["dispatcher"]):
    from dispatcher.planning.planner import warm_up
    from tools.fuzz.oddities import NAMES, NUMBERS, POINT_NAMES, TEXTS, Choices, altered, written
    from tools.fuzz.records import SAMPLES, play_record
    from tools.fuzz.stories import Story

# An input that begins with this is a story, and any other is a record.
_STORY = b"S"
_FLAGS = ("-max_len=1024", "-timeout=120", "-entropic_scale_per_exec_time=1", "-print_final_stats=1")


def play(data: bytes) -> None:
    if not data.startswith(_STORY):
        play_record(data)
        return
    story = Story(data.removeprefix(_STORY))
    try:
        story.play()
    except Exception:
        sys.set_int_max_str_digits(0)
        print(story.settings, *map(ascii, story.trial.calls), sep="\n", file=sys.stderr)
        raise


def _seeds() -> Iterator[bytes]:
    yield from (json.dumps(sample).encode() for sample in SAMPLES)
    for seed in range(100):
        yield _STORY + Random(seed).randbytes(20 + 3 * seed)
        choose = Choices(Random(seed).randbytes(100))
        yield written(choose, altered(choose, choose.pick(SAMPLES), True))


def _dictionary() -> str:
    """JSON values for the fuzzer to splice in."""
    words = (json.dumps(value).encode() for value in (*NAMES, *POINT_NAMES, *NUMBERS, *TEXTS, None, True))
    return "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in words if len(word) <= 64)


def main() -> None:
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        corpus, words = Path(folder, "corpus"), Path(folder, "words")
        corpus.mkdir()
        for number, seed in enumerate(_seeds()):
            (corpus / str(number)).write_bytes(seed)
        words.write_text(_dictionary())
        has_paths = any(not argument.startswith("-") for argument in sys.argv[1:])
        paths = [] if has_paths else [str(corpus)]
        atheris.Setup([sys.argv[0], *_FLAGS, f"-dict={words}", *sys.argv[1:], *paths], play)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
