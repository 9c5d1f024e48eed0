"""Fuzzes the feeds' mappings. It takes libFuzzer's arguments.

python -m tools.fuzz.mapping -max_total_time=600
python -m tools.fuzz.mapping crash-FILE
"""

import sys
import tempfile
import warnings
from pathlib import Path
from random import Random

import atheris


def main() -> None:
    # Numba compiles the engine from its bytecode, so that must stay as it is.
    __import__("dispatcher.engine.jit")
    with atheris.instrument_imports(include=["dispatcher", "jmespath"], exclude=["dispatcher.engine"]):
        from tools.fuzz import topics

        samples = topics.Samples()
    warnings.simplefilter("ignore", UserWarning)

    def mutate(data: bytes, max_size: int, seed: int) -> bytes:
        return bytes(samples.mutated(data, Random(seed)) if seed % 4 else atheris.Mutate(data, max_size))[:max_size]

    with tempfile.TemporaryDirectory() as corpus:
        for number, data in enumerate(samples.seeds):
            Path(corpus, str(number)).write_bytes(data)
        has_paths = any(not argument.startswith("-") for argument in sys.argv[1:])
        flags = ["-max_len=8192", "-timeout=60", "-print_final_stats=1"]
        arguments = [sys.argv[0], *flags, *sys.argv[1:], *([] if has_paths else [corpus])]
        atheris.Setup(arguments, samples.check, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
