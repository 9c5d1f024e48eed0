import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    ConfigOption,
    ImproveOption,
    JsonOption,
    LogsArgument,
    PolicyOption,
    SetOption,
    read_sources,
)
from dispatcher.cli.terminal import print_table, printable, tell
from dispatcher.planning.model import Verdict

if TYPE_CHECKING:
    from dispatcher.replay.explanation import Learned


def command(
    logs: LogsArgument,
    order: Annotated[str, typer.Option(metavar="ID", help="The order to explain.")],
    zone: Annotated[str | None, typer.Option(metavar="NAME", help="Its zone or pool, if several use that id.")] = None,
    as_json: JsonOption = False,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    set_: SetOption = None,
) -> None:
    """Show why an order went where it did, driver by driver, and what the tracker believed.

    Example: `dispatcher explain examples/lunch.jsonl --order o3`
    """
    import msgspec

    from dispatcher.planning.planner import announcing_compiles, warm_up
    from dispatcher.replay.explanation import explain_order
    from dispatcher.replay.reading import Logs, describe_bad_line

    sources = read_sources(config, set_, algorithm=algorithm, policy=policy, improve=improve)
    with announcing_compiles(tell):
        opened = Logs(logs, sources, lambda error, place: tell(describe_bad_line(error, place)))
        warm_up(settings=opened.config.dispatch)
    chapters = explain_order(opened, order, zone)
    if as_json:
        sys.stdout.buffer.write(msgspec.json.encode({"order_id": order, "history": chapters}) + b"\n")
        return
    for chapter in chapters:
        print(printable(f"{_time(chapter.at, '%Y-%m-%d %H:%M:%S UTC')}  {chapter.zone}  {chapter.summary}"))
        for belief in chapter.beliefs or ():
            if belief.text != chapter.summary:
                print(printable(f"    {belief.text}"))
        if chapter.learned:
            print_table(("", "As stated", "As learned"), _learned_rows(chapter.learned))
        if chapter.drivers:
            print_table(("Driver", "Tier", "Cost", "Pickup", "Drop-off", "Verdict"), map(_row, chapter.drivers))
            print()


def _learned_rows(learned: "Learned") -> Iterator[tuple[str, ...]]:
    yield "Food ready", *(_time(at, "%H:%M:%S") for at in learned.ready_at)
    yield "At the restaurant", *(f"{seconds:.0f} s" for seconds in learned.pickup_service_s)
    yield "At the door", *(f"{seconds:.0f} s" for seconds in learned.dropoff_service_s)
    yield "Added to each leg", *(f"{seconds:.0f} s" for seconds in learned.leg_overhead_s)
    for driver_id, slowness in learned.slowness.items():
        yield f"Travel time of {driver_id}", "100%", f"{slowness:.0%}"


def _row(verdict: Verdict) -> tuple[str, ...]:
    if verdict.cost is None:
        detail = f" ({verdict.detail})" if verdict.detail else ""
        return verdict.driver_id, verdict.tier, "", "", "", f"ruled out: {verdict.rule}{detail}"
    notes = {"late": verdict.late, "straight-line time": verdict.estimated}
    words = ["best" if verdict.chosen else "possible", *(note for note, holds in notes.items() if holds)]
    times = (_time(at or 0, "%H:%M:%S") for at in (verdict.pickup_at, verdict.dropoff_at))
    return verdict.driver_id, verdict.tier, f"{verdict.cost:.0f}", *times, ", ".join(words)


def _time(at: int, layout: str) -> str:
    return datetime.fromtimestamp(at, UTC).strftime(layout)
