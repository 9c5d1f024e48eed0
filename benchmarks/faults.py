"""Two instances on three brokers under a steady feed, through many faults, with every output event checked.

python -m benchmarks.faults [--faults 100] [--seed 1] [--without transactions|restore]
python -m benchmarks.faults --freeze-for 120 [--request-timeout-ms 30000]

--freeze-for freezes a broker for that many seconds in each of its roles, with the default timeouts of Kafka and of the
service. SIGTERM or Ctrl-C ends the run after the fault under way, and prints the result so far.
"""

import argparse
import asyncio
import random
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

from benchmarks.tables import hardware_line, print_table
from dispatcher.stream.kafka.client import silence_client_logs
from tests.support.faults.trial import BROKER_FREEZES, DEFAULT_TIMEOUTS, SLOW_FAULTS, Trial
from tools.kafka.cluster import ThreeBrokers
from tools.kafka.jars import VERSION

KAFKAS_TIMEOUTS = {"broker.heartbeat.interval.ms": 2000, "broker.session.timeout.ms": 9000}
# Each quick fault comes this many times for each slow one.
QUICK_ROUNDS = 6


def choose_faults(trial: Trial, options: argparse.Namespace) -> list[str]:
    if options.freeze_for:
        return list(BROKER_FREEZES)
    quick = [name for name in trial.faults if name not in SLOW_FAULTS]
    names = list(islice(cycle([*trial.faults, *quick * (QUICK_ROUNDS - 1)]), options.faults))
    random.Random(options.seed).shuffle(names)
    return names


async def run_trial(cluster: ThreeBrokers, folder: Path, options: argparse.Namespace) -> Trial:
    settings = DEFAULT_TIMEOUTS if options.freeze_for else {}
    trial = Trial(cluster, folder, options.seed, options.without, options.freeze_for, **settings)
    names, stop = choose_faults(trial, options), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    def announced() -> Iterator[str]:
        for number, name in enumerate(names, 1):
            print(f"{number}/{len(names)} {name}", file=sys.stderr)
            yield name

    try:
        await trial.run(announced(), stop)
    except Exception as error:
        trial.audit.violations.append(f"no recovery: {error!r}")
    return trial


def report(trial: Trial, seconds: float) -> None:
    rows = [
        (name, len(times), statistics.median(times), max(times), max(trial.pauses_s[name]))
        for name, times in sorted(trial.recovery_s.items())
    ]
    columns = ["Fault", "Times", "Median s", "Longest s", "Longest pause of a zone, s"]
    print_table("Faults, until both instances serve again", columns, rows)
    audit, feed = trial.audit, trial.feed
    totals = {
        "Minutes": round(seconds / 60),
        "Faults": sum(map(len, trial.recovery_s.values())),
        "Events in": feed.events if feed else 0,
        "Orders": feed.orders if feed else 0,
        "Orders assigned": len(audit.latest),
        **{f"Again: {cause}": count for cause, count in sorted(audit.reassignments.items())},
        "Violations": len(audit.violations),
    }
    print_table("What a read_committed reader saw", list(totals), [list(totals.values())])
    print(*audit.violations or ["No order was lost or doubled."], sep="\n", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--freeze-for", type=float, default=0, metavar="SECONDS")
    parser.add_argument("--request-timeout-ms", type=int, default=30_000, help="of the brokers, with --freeze-for")
    parser.add_argument("--without", action="append", default=[], choices=["transactions", "restore"])
    parser.add_argument("--logs", type=Path, help="an existing folder in which to keep the instances' logs")
    options = parser.parse_args()
    silence_client_logs()
    # Until the trial takes the signal over, it must still stop the brokers.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    print(f"{hardware_line('aiokafka')}, Kafka {VERSION}")
    began_at = time.monotonic()
    timeouts = KAFKAS_TIMEOUTS | {"request.timeout.ms": options.request_timeout_ms}
    with ThreeBrokers(timeouts if options.freeze_for else {}) as cluster, tempfile.TemporaryDirectory() as logs:
        trial = asyncio.run(run_trial(cluster, options.logs or Path(logs), options))
        report(trial, time.monotonic() - began_at)
    return 1 if trial.audit.violations else 0


if __name__ == "__main__":
    sys.exit(main())
