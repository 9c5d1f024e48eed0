"""Fuzzes the codec, with a dispatcher, a snapshot and a restore behind it. It takes libFuzzer's arguments.

python -m tools.fuzz.codec -max_total_time=600
python -m tools.fuzz.codec crash-FILE
"""

import pkgutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from random import Random

import atheris

from dispatcher import engine

_SEEDS = 200


def main() -> None:
    # Numba compiles the engine from its bytecode, so that is imported before anything is instrumented.
    for module in pkgutil.walk_packages(engine.__path__, "dispatcher.engine."):
        import_module(module.name)
    with atheris.instrument_imports(include=["dispatcher"]):
        from dispatcher.planning.planner import warm_up
        from tools.fuzz.stories import Story
    warm_up()

    def play(data: bytes) -> None:
        story = Story(data)
        try:
            story.play()
        except Exception:
            sys.set_int_max_str_digits(0)
            print(story.settings, *map(ascii, story.trial.calls), sep="\n", file=sys.stderr)
            raise

    with tempfile.TemporaryDirectory() as corpus:
        for seed in range(_SEEDS):
            Path(corpus, str(seed)).write_bytes(Random(seed).randbytes(20 + 2 * seed))
        has_paths = any(not argument.startswith("-") for argument in sys.argv[1:])
        flags = ["-max_len=1024", "-timeout=120", "-print_final_stats=1"]
        atheris.Setup([sys.argv[0], *flags, *sys.argv[1:], *([] if has_paths else [corpus])], play)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
