"""Running the `metergate` command as a user would."""

import os
import subprocess
import sys
from pathlib import Path

METERGATE = str(Path(sys.executable).with_name("metergate"))


def environment_of(client):
    """What points a command at the client's stack and tenant."""
    connection = client.connection
    return os.environ | {
        "METERGATE_URL": connection.base_url,
        "METERGATE_USER": connection.user,
        "METERGATE_PASSWORD": connection.password,
        "METERGATE_TENANT": connection.tenant,
    }


def metergate(client, *arguments, timeout=300, **options):
    command, environment = [METERGATE, *map(str, arguments)], environment_of(client)
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=timeout, **options
    )
