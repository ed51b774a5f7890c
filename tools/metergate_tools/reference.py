"""The reference pages that are made from the code: `python -m metergate_tools.reference docs`."""

import json
import sys
from pathlib import Path
from typing import Any

from metergate.domain.settings import Setting
from metergate.domain.settings.base import topics
from metergate.web.api.app import openapi
from metergate.web.console.pages.settings import TOPICS

_SETTINGS_INTRODUCTION = """\
# Settings

<!-- Made by `make fmt` from metergate.domain.settings. -->

Change a setting in the console, with `metergate settings set`, or with `PATCH /settings`.
A patch is applied whole or not at all, and `null` restores a default. Names ignore letter case,
and a change can take [half a minute](deploy.md) to apply.

Each tenant has its own values, except for a *shared* setting, which only a user of every tenant may
change. Settings that the Sensus RNI also has keep its names, units and defaults.
"""


def pages() -> dict[str, str]:
    sections = map(_section, dict.fromkeys([*TOPICS, *topics()]))
    return {
        "openapi.json": json.dumps(openapi(), indent=1, sort_keys=True) + "\n",
        "settings.md": _SETTINGS_INTRODUCTION + "".join(sections),
    }


def _section(topic: str) -> str:
    """Under the same heading as in the console."""
    rows = "".join(map(_row, topics()[topic]))
    heading = TOPICS[topic][0] if topic in TOPICS else topic.capitalize()
    return rows and f"\n## {heading}\n\n| Setting | Default | Meaning |\n|---|---|---|\n{rows}"


def _row(setting: Setting[Any]) -> str:
    notes = [setting.meaning]
    if setting.maximum != Setting.maximum:
        notes.append(f"{setting.minimum} to {setting.maximum}.")
    elif setting.minimum > 0:
        notes.append(f"At least {setting.minimum}.")
    if setting.shared:
        notes.append("*Shared.*")
    return f"| `{setting.name}` | `{json.dumps(setting.default)}` | {' '.join(notes)} |\n"


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(sys.argv[1]) / name).write_text(text)
