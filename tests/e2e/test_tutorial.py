"""docs/tutorial.md, run from the page itself.

Its first section starts a stack. Here an empty tenant of the tests' own stack stands in for that.
"""

import os
import subprocess
from pathlib import Path

from metergate_tools.application import ROOT
from tests.support import manual
from tests.support.command import METERGATE, environment_of
from tests.support.waiting import eventually

ADDRESS = "127.0.0.1:4571"


def steps():
    """Each script after the first section, with the output that the page shows for it, if any."""
    _, start, *sections = (ROOT / "docs" / "tutorial.md").read_text().split("\n## ")
    assert f"metergate local --port {ADDRESS.partition(':')[2]}" in start
    blocks = manual.blocks("\n".join(sections))
    for (language, script), after in zip(blocks, [*blocks[1:], (None, None)], strict=True):
        if language == "sh":
            yield script, after[1] if after[0] == "text" else ""


def test_each_command_prints_what_the_page_shows(client, tmp_path):
    address = client.connection.base_url.split("/")[2]
    path = f"{Path(METERGATE).parent}{os.pathsep}{os.environ['PATH']}"
    environment = environment_of(client) | {"PATH": path, "no_proxy": "*"}

    def run(script):
        command = ["bash", "-e", "-o", "pipefail", "-c", script.replace(ADDRESS, address)]
        ran = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        assert ran.returncode == 0, f"{script}\n{ran.stderr}"
        return (ran.stdout + ran.stderr).strip()

    assert sum(bool(shown) for _, shown in steps()) >= 5
    for script, shown in steps():
        if script.startswith("metergate readings list"):  # the page says to repeat this one
            eventually(lambda script=script, shown=shown: run(script) == shown.strip(), pause=1)
        else:
            assert run(script) == shown.strip(), script
