"""What a day's runs amount to, in a sentence."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dispatcher.tally import Figures

AS_IT_HAPPENED = "As it happened"


class Verdict(NamedTuple):
    text: str
    is_fair: bool = True
    # The run that delivers the most orders, and of those the fastest.
    best_run: str | None = None
    # How much sooner that run delivers than the day as it happened, where that is fair to say.
    minutes_saved: float | None = None


def judge(runs: Mapping[str, Figures], actual: Figures | None = None, unknowns: Sequence[str] = ()) -> Verdict:
    ranked = sorted((name for name in runs if runs[name].delivered), key=lambda name: _demerit(runs[name]))
    best = ranked[0] if ranked else None
    if unknowns:
        fact = f" As it happened, {actual.orders:,} orders took {service(actual)}." if actual else ""
        return Verdict(f"No fair verdict is possible, because {listed(unknowns)}.{fact}", False, best)
    if best is None:
        return Verdict("No order was delivered.")
    figures, minutes = runs[best], runs[best].click_to_door_mean_min
    if actual and actual.click_to_door_mean_min is not None and minutes is not None:
        saved = actual.click_to_door_mean_min - minutes
        change = (
            f"{abs(saved):.1f} minutes {'sooner' if saved > 0 else 'later'} than" if round(saved, 1) else "as soon as"
        )
        text = (
            f"With {best}, food would have arrived {change} it did: in {minutes:.1f} minutes on average against "
            f"{actual.click_to_door_mean_min:.1f}, and {_on_time(figures)} on time against {_on_time(actual)}"
        )
        return Verdict(text + _losses(figures), True, best, saved)
    if len(ranked) == 1:
        return Verdict(f"Orders took {service(figures)}{_losses(figures)}", True, best)
    last = runs[ranked[-1]]
    if (service(last), last.delivered) == (service(figures), figures.delivered):
        return Verdict(f"The runs serve customers equally well: {service(figures)}{_losses(figures)}", True, best)
    rival = f"{service(last)} for {ranked[-1]}" + (f", which leaves {_lost(last):,} undelivered" if _lost(last) else "")
    return Verdict(f"Customers do best with {best}: {service(figures)}, against {rival}{_losses(figures)}", True, best)


def service(figures: Figures) -> str:
    """Such as "21.3 minutes on average with 95% on time"."""
    mean = figures.click_to_door_mean_min
    return f"{'an unknown time' if mean is None else f'{mean:.1f} minutes on average'} with {_on_time(figures)} on time"


def _on_time(figures: Figures) -> str:
    """One late order must not round to all on time."""
    share = figures.on_time_share or 0
    return f"{share:.0%}" if share == 1 or share < 0.99 else f"{min(share, 0.999):.1%}"


def rough_guide(doubts: Sequence[str]) -> str:
    return f"This is only a rough guide, because {listed(doubts)}."


def listed(clauses: Sequence[str]) -> str:
    *rest, last = dict.fromkeys(clauses)
    return f"{', '.join(rest)} and {last}" if rest else last


def _lost(figures: Figures) -> int:
    return figures.orders - figures.delivered - figures.cancelled


def _demerit(figures: Figures) -> tuple[int, float]:
    return _lost(figures), figures.click_to_door_mean_min or 0


def _losses(figures: Figures) -> str:
    return f"; but {_lost(figures):,} of {figures.orders:,} orders were not delivered." if _lost(figures) else "."
