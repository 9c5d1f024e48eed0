"""The answer to "how many drivers?", and its wording."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dispatcher.report.verdict import rough_guide, service
from dispatcher.tally import Figures


class Target(NamedTuple):
    on_time_share: float
    click_to_door_mean_min: float | None = None

    def is_met(self, figures: Figures) -> bool:
        """An order that is still open counts as late."""
        wanted = figures.orders - figures.cancelled
        on_time = round((figures.on_time_share or 0) * (figures.delivered + sum(figures.final_reasons.values())))
        limit, minutes = self.click_to_door_mean_min, figures.click_to_door_mean_min or 0
        return on_time >= self.on_time_share * wanted - 1e-9 and (limit is None or minutes <= limit)

    def __str__(self) -> str:
        within = (
            "" if self.click_to_door_mean_min is None else f" and a mean of {self.click_to_door_mean_min:g} minutes"
        )
        return f"{self.on_time_share * 100:g}% on time{within}"


class Trial(NamedTuple):
    drivers: int
    figures: Figures


class Hour(NamedTuple):
    starts_at: int
    zone: str
    # Those that became ready in it.
    orders: int
    drivers: int


class FleetPlan(NamedTuple):
    target: Target
    # None if no fleet reaches the target.
    drivers: int | None
    trials: Sequence[Trial]
    hours: Sequence[Hour] = ()
    # The day's figures when it is simulated with `hours` as its roster.
    with_roster: Figures | None = None
    # Restaurants' own drivers, who come on top.
    own_drivers: int = 0
    doubts: Sequence[str] = ()

    @property
    def driver_hours(self) -> int:
        return sum(hour.drivers for hour in self.hours)

    def by_zone(self) -> dict[str, Counter[int]]:
        """Each zone's drivers, by the start of the hour."""
        zones: dict[str, Counter[int]] = {zone: Counter() for zone in sorted({hour.zone for hour in self.hours})}
        for hour in self.hours:
            zones[hour.zone][hour.starts_at] = hour.drivers
        return zones

    def sentence(self) -> str:
        doubt = f" {rough_guide(self.doubts)}" if self.doubts else ""
        if self.drivers is None:
            size, figures = self.trials[-1]
            return f"No fleet reaches {self.target}: even with {size:,} drivers, orders take {service(figures)}.{doubt}"
        figures = next(trial.figures for trial in self.trials if trial.drivers == self.drivers)
        fleet = "1 driver is" if self.drivers == 1 else f"{self.drivers:,} drivers are"
        own = f", besides the restaurants' own {self.own_drivers:,}" if self.own_drivers else ""
        return f"{fleet} the fewest for {self.target}{own}: orders then take {service(figures)}.{doubt}"

    def roster_sentence(self) -> str:
        if self.with_roster is None:
            return ""
        return (
            f"This roster has {self.driver_hours:,} driver-hours. Simulated with it, orders take "
            f"{service(self.with_roster)}, at a utilisation of {self.with_roster.utilisation or 0:.0%}."
        )
