"""Every setting by name: its group, its description, and how a user's value is read."""

import difflib
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args, get_origin

import msgspec

from dispatcher.errors import UsageError
from dispatcher.settings.board import BoardSettings
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.feeds import RegistrySettings
from dispatcher.settings.roads import RoadSettings
from dispatcher.settings.service import ServiceSettings

ENVIRONMENT_PREFIX = "DISPATCHER_"

_SWITCH_WORDS = {"yes": True, "on": True, "no": False, "off": False}


class Setting(NamedTuple):
    name: str
    group: type[msgspec.Struct]
    annotation: Any

    @property
    def _meta(self) -> msgspec.Meta:
        meta: msgspec.Meta = get_args(self.annotation)[-1]
        return meta

    @property
    def description(self) -> str:
        return self._meta.description or ""

    @property
    def is_secret(self) -> bool:
        return bool((self._meta.extra or {}).get("secret"))

    def read(self, value: object, source: str) -> object:
        """The value in the setting's own type. Text is accepted for any type, since flags and variables are text."""
        base = get_args(self.annotation)[0]
        if self.name == "start_from":
            # TOML has types of its own for times.
            value = str(value)
        try:
            result = msgspec.convert(_from_text(value, base), self.annotation, strict=False)
            if isinstance(result, float) and not math.isfinite(result):
                raise ValueError("Expected a finite number")
        except ValueError as error:
            if self.is_secret:
                raise UsageError(f"{source}: {self.name} must be text") from None
            choices = [choice for choice in get_args(base) if isinstance(choice, str)]
            problem = f"choose from {', '.join(choices)}" if choices else error
            raise UsageError(f"{source}: {self.name} cannot be {value!r}: {problem}") from None
        return result


def _from_text(value: object, base: Any) -> object:
    if not isinstance(value, str) or base is str:
        return value
    text = value.strip()
    if base is bool:
        return _SWITCH_WORDS.get(text.lower(), text)
    if get_origin(base) is dict:
        pairs = (pair.partition("=") for pair in text.split(",") if pair.strip())
        return {key.strip(): item.strip() for key, _, item in pairs}
    spellings = {choice.lower(): choice for choice in get_args(base) if isinstance(choice, str)}
    return spellings.get(text.lower(), text)


CATALOG: Mapping[str, Setting] = {
    field.name: Setting(field.name, group, field.type)
    for group in (Settings, ServiceSettings, RegistrySettings, RoadSettings, BoardSettings)
    for field in msgspec.structs.fields(group)
}


def canonical_name(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def closest_name(name: str, cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(canonical_name(name), CATALOG, n=1, cutoff=cutoff)), None)


def refuse_secret(name: str) -> None:
    """For a name on a command line."""
    setting = CATALOG.get(canonical_name(name))
    if setting and setting.is_secret:
        variable = ENVIRONMENT_PREFIX + setting.name.upper()
        raise UsageError(f"other users can read a command line: give {setting.name} in {variable} or in a file")


def warn_of_repeat(name: str, winner: str = "the last") -> None:
    warnings.warn(
        f"{name} is given more than once, and only {winner} counts; "
        "to set them side by side, give `dispatcher-sim compare` a --try for each",
        stacklevel=1,
    )


def read_settings(values: Mapping[str, object], source: str) -> dict[str, object]:
    """Checks names and values. `source` says where they came from, for the error."""
    checked = {}
    for name, value in values.items():
        setting = CATALOG.get(canonical_name(name))
        if setting is None:
            closest = closest_name(name)
            hint = f"did you mean {closest}?" if closest else "`dispatcher settings` lists them"
            raise UsageError(f"{source}: there is no setting {name!r}; {hint}")
        checked[setting.name] = setting.read(value, source)
    return checked
