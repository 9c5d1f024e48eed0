"""Writes the tables of docs/settings.md from the settings' own definitions: python -m tools.settings_page"""

from pathlib import Path

import orjson

from dispatcher.settings import Settings, make_config
from dispatcher.settings.board import BoardSettings
from dispatcher.settings.catalog import CATALOG
from dispatcher.settings.dispatch import LOCAL_SETTINGS
from dispatcher.settings.feeds import RegistrySettings
from dispatcher.settings.listing import shown_values
from dispatcher.settings.roads import RoadSettings
from dispatcher.settings.service import ServiceSettings

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
_TITLES = {
    Settings: "Dispatch",
    ServiceSettings: "The service",
    RegistrySettings: "The schema registry",
    RoadSettings: "Road times",
    BoardSettings: "The board",
}
# Those that most users need, and when.
_FIRST = {
    "bootstrap_servers": "Always, for the service and the board",
    "security_protocol": "Your brokers need [TLS or a login](security.md)",
    "topic_prefix": "The cluster is shared, or has several deployments",
    "partitions": "Before the first start, if more [instances](operations.md#scaling) than this may share the work",
    "speed_mps": "Your drivers are not on bicycles. It is in metres a second",
    "capacity": "A bag holds more orders, or fewer",
    "default_promise_s": "Orders state no `promised_at`, and you promise something else",
    "progress": "Your drivers' app reports every stop, so that positions [need not complete any](tracking.md)",
    "pool": "A city's zones [share their drivers](pools.md)",
    "commands_topic": "Operators [put things right](operators.md), from the board or by events",
    "osrm_url": "Straight lines mislead, as across a river, and you run [a routing server](road-times.md)",
    "metrics_host": "Prometheus runs on another machine",
}
_FIRST_TITLE, _SOURCES_TITLE = "\n## The first dozen\n", "\n## Where values come from\n"


def current_page() -> str:
    defaults, paper = shown_values(make_config()), shown_values(make_config(policy="paper"))
    written = PAGE.read_text().partition("\n## Dispatch\n")[0]
    lines = [written.partition(_FIRST_TITLE)[0] + _FIRST_TITLE, "| Setting | Default | Set it when |", "|---|---|---|"]
    lines += [f"| `{name}` | {_code(defaults[name])} | {when} |" for name, when in _FIRST.items()]
    lines.append(_SOURCES_TITLE + written.partition(_SOURCES_TITLE)[2])
    for group, title in _TITLES.items():
        lines += [f"## {title}", "", "| Setting | Default | Meaning |", "|---|---|---|"]
        for name, setting in CATALOG.items():
            if setting.group is group:
                differs = name != "policy" and paper[name] != defaults[name]
                default = _code(defaults[name]) + (f"; under `paper`, {_code(paper[name])}" if differs else "")
                lines.append(
                    f"| `{name}` | {default} | {setting.description}{', *by zone*' * (name in LOCAL_SETTINGS)} |"
                )
        lines.append("")
    return "\n".join(lines)


def _code(value: object) -> str:
    return f"`{orjson.dumps(value).decode()}`"


if __name__ == "__main__":
    PAGE.write_text(current_page())
