"""`python -m tools.kafka [--three | --authorizer] COMMAND...` runs a command beside a broker.

Its address is in KAFKA_BOOTSTRAP_SERVERS. --three starts a cluster of three. --authorizer enforces ACLs on a second
address, KAFKA_SASL_SERVERS, where KAFKA_SASL_USERNAME logs in with KAFKA_SASL_PASSWORD over SASL_PLAINTEXT.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tools.kafka import VARIABLE, any_broker
from tools.kafka.authorizer import PASSWORD, USER, broker_with_authorizer
from tools.kafka.cluster import ThreeBrokers
from tools.kafka.jars import BrokerError


@contextmanager
def started(option: str | None) -> Iterator[dict[str, str]]:
    """Yields the variables for the command."""
    if option == "--three":
        with ThreeBrokers() as cluster:
            yield {VARIABLE: cluster.address}
    elif option == "--authorizer":
        with broker_with_authorizer() as broker:
            login = {"KAFKA_SASL_USERNAME": USER, "KAFKA_SASL_PASSWORD": PASSWORD}
            yield {VARIABLE: broker.address, "KAFKA_SASL_SERVERS": broker.addresses["SASL_PLAINTEXT"], **login}
    else:
        with any_broker() as address:
            yield {VARIABLE: address}


def run_beside_broker(option: str | None, command: list[str]) -> int:
    with started(option) as variables:
        print(f"{VARIABLE}={variables[VARIABLE]}", file=sys.stderr)
        with subprocess.Popen(command, env={**os.environ, **variables}) as child:
            try:
                return child.wait()
            finally:
                child.terminate()


def main(command: list[str]) -> int:
    option = command.pop(0) if command and command[0] in ("--three", "--authorizer") else None
    if not command or command[0] in ("-h", "--help"):
        print(__doc__, file=sys.stderr)
        return 0 if command else 2
    # As an exception, the signal stops the broker and removes its folder.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        return run_beside_broker(option, command)
    except (BrokerError, OSError) as error:
        print(f"tools.kafka: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
