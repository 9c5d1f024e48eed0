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


def current_page() -> str:
    defaults, paper = shown_values(make_config()), shown_values(make_config(policy="paper"))
    lines = [PAGE.read_text().partition("\n## Dispatch\n")[0]]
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
