"""Travel time where no road time is known. The engine has its own copy, in `engine.legs`."""

from dispatcher.geometry import Point, metres
from dispatcher.settings.dispatch import Settings


def straight_s(origin: Point, destination: Point, settings: Settings, speed_mps: float | None = None) -> float:
    """With no speed, at the default one."""
    return metres(origin, destination) * settings.detour / (speed_mps or settings.speed_mps)
