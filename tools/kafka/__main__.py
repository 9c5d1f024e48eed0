"""`python -m tools.kafka COMMAND...` runs a command beside a broker, whose address is in KAFKA_BOOTSTRAP_SERVERS."""

import os
import signal
import subprocess
import sys

from tools.kafka import VARIABLE, any_broker
from tools.kafka.jars import BrokerError


def run_beside_broker(command: list[str]) -> int:
    with any_broker() as address:
        print(f"{VARIABLE}={address}", file=sys.stderr)
        with subprocess.Popen(command, env={**os.environ, VARIABLE: address}) as child:
            try:
                return child.wait()
            finally:
                child.terminate()


def main(command: list[str]) -> int:
    if not command or command[0] in ("-h", "--help"):
        print(__doc__, file=sys.stderr)
        return 0 if command else 2
    # As an exception, the signal stops the broker and removes its folder.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        return run_beside_broker(command)
    except (BrokerError, OSError) as error:
        print(f"tools.kafka: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
