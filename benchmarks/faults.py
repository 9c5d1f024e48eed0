"""Two instances under a steady feed, through many faults, with every output event checked.

python -m benchmarks.faults [--faults 100] [--seed 1] [--without transactions|restore]
"""

import argparse
import asyncio
import random
import statistics
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from benchmarks.tables import hardware_line, print_table
from dispatcher.stream.kafka.client import silence_client_logs
from tests.support.faults.trial import Trial
from tools.kafka.broker import Broker
from tools.kafka.jars import VERSION


async def run_trial(broker: Broker, folder: Path, options: argparse.Namespace) -> Trial:
    trial = Trial(broker, folder, options.seed, options.without)
    names = list(islice(cycle(trial.faults), options.faults))
    random.Random(options.seed).shuffle(names)
    numbers = iter(range(1, len(names) + 1))
    await trial.run(names, lambda name: print(f"{next(numbers)}/{len(names)} {name}", file=sys.stderr))
    return trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--without", action="append", default=[], choices=["transactions", "restore"])
    parser.add_argument("--logs", type=Path, help="an existing folder in which to keep the instances' logs")
    options = parser.parse_args()
    silence_client_logs()
    print(f"{hardware_line('aiokafka')}, Kafka {VERSION}")
    began_at = time.monotonic()
    with Broker() as broker, tempfile.TemporaryDirectory() as scratch:
        trial = asyncio.run(run_trial(broker, options.logs or Path(scratch), options))

    rows = [
        (name, len(times), statistics.median(times), max(times)) for name, times in sorted(trial.recovery_s.items())
    ]
    print_table("Faults, until both instances serve again", ["Fault", "Times", "Median s", "Longest s"], rows)
    audit, feed = trial.audit, trial.feed
    totals = {
        "Minutes": round((time.monotonic() - began_at) / 60),
        "Events in": feed.events,
        "Orders": feed.orders,
        "Orders assigned": len(audit.latest),
        **{f"Again: {cause}": count for cause, count in sorted(audit.reassignments.items())},
        "Violations": len(audit.violations),
    }
    print_table("What a read_committed reader saw", list(totals), [list(totals.values())])
    print(*audit.violations, sep="\n")
    return 1 if audit.violations else 0


if __name__ == "__main__":
    sys.exit(main())
