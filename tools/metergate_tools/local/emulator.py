"""The emulator's process: `python -m metergate_tools.local.emulator`."""

import os
import signal
import sys
import threading

from ministack import app

from metergate_tools.local import patches, shortcuts


def _stop_when_orphaned() -> None:
    """Standard input closes when the parent ends, even if it was killed outright."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # MiniStack starts each function with sys.executable. A bare Python leaves it only its layer.
    sys.executable = os.environ.get("FUNCTION_PYTHON", sys.executable)
    patches.apply()
    shortcuts.apply()
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    app.main()
