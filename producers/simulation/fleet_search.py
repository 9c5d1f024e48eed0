"""One run of the `size` command: the search, what it prints, and its report."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

import msgspec

from dispatcher.cli.terminal import print_table, printable
from dispatcher.planning.planner import warm_up
from dispatcher.report.fleet_plan import FleetPlan, Target
from dispatcher.report.wall_time import zone_named
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Sources
from dispatcher.tally import Tally
from producers.days.assumptions import assumptions_of
from producers.days.day import Day
from producers.days.logs import MADE_UP_DRIVERS
from producers.simulation.progress import showing_progress
from producers.simulation.run import config_for, simulate, tally_for
from producers.simulation.session import Session, check_output
from producers.simulation.sizing import size_fleet
from producers.simulation.summary import count_drivers, number, print_json, say, share


def search_fleet(
    day_with: Callable[[int | None], Day], sources: Sources, target: Target, report: Path | None, as_json: bool
) -> bool:
    """Whether some fleet reaches the target."""
    usual = day_with(None)
    check_output(report, usual)
    config = config_for(usual, sources)
    warm_up(say, config.dispatch)
    collect_rarely()

    def run(day: Day) -> Tally:
        tally = tally_for(day, config)
        with showing_progress(f"{count_drivers(day):,} drivers", day) as progress:
            simulate(day, config, tally, listeners=[progress])
        return tally

    plan, day = size_fleet(day_with, run, target, zone_named(usual.provenance.timezone))
    plan = plan._replace(
        own_drivers=len({(shift.zone, shift.driver_id) for shift in day.shifts if shift.restaurant_id}),
        doubts=[unknown for unknown in day.provenance.unknowns if unknown != MADE_UP_DRIVERS],
    )
    (_print_json if as_json else _print_tables)(day, plan, assumptions_of(day, config))
    if report:
        session = Session(msgspec.structs.replace(day, notes=()), report)
        session.run(config)
        session.finish(plan)
    return plan.drivers is not None


def _print_json(day: Day, plan: FleetPlan, assumptions: Sequence[str]) -> None:
    print_json(
        {
            "day": day.name,
            "verdict": plan.sentence(),
            "target": plan.target._asdict(),
            "drivers": plan.drivers,
            "fleets": [{"fleet": size, **msgspec.structs.asdict(figures)} for size, figures in plan.trials],
            "by_hour": [hour._asdict() for hour in plan.hours],
            "driver_hours": plan.driver_hours,
            "with_roster": plan.with_roster,
            "assumptions": assumptions,
        }
    )


def _print_tables(day: Day, plan: FleetPlan, assumptions: Sequence[str]) -> None:
    print(printable(plan.sentence()), end="\n\n")
    rows = [
        (size, share(each.on_time_share), number(each.click_to_door_mean_min), share(each.utilisation))
        for size, each in plan.trials
    ]
    print_table(("Drivers", "On time", "Click-to-door, min", "Utilisation"), rows, title="The fleets that were tried")
    if plan.hours:
        zone = zone_named(day.provenance.timezone)
        hours = [(f"{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M}", *rest) for at, *rest in plan.hours]
        print()
        print_table((f"From ({zone})", "Zone", "Orders ready", "Drivers"), hours, title="By hour")
        print(plan.roster_sentence())
    for assumption in assumptions:
        say(f"Assumed: {assumption}")
