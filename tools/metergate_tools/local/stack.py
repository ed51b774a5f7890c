"""Starting and stopping the local stack."""

import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from metergate.domain.credentials import new_password
from metergate_tools.bootstrap import invoke_bootstrap
from metergate_tools.connection import Connection, registry, write_private
from metergate_tools.errors import CommandError
from metergate_tools.local.deploy import base_url, deploy, physical_id
from metergate_tools.local.sandbox import HOST, emulator_client, emulator_environment

TENANT = "ACME"
USER = "admin"

_START_SECONDS = 60
_STOP_SECONDS = 120


@dataclass(frozen=True, slots=True)
class LocalStack:
    port: int
    state: Path
    connection: Connection
    process: "subprocess.Popen[bytes]"

    def announce(self) -> None:
        """Tell scripts and other commands that the stack is ready."""
        with suppress(OSError):  # without a writable home it is still found from its directory
            registry().mkdir(parents=True, exist_ok=True)
            write_private(_registry_entry(self.port), str(self.state))
        self.connection.write(self.state / "stack.json")

    def wait(self) -> None:
        self.process.wait()
        raise CommandError(f"The emulator stopped by itself. See {self.state / 'emulator.log'}")


@contextmanager
def running(port: int, state: Path, extra: Mapping[str, str] | None = None) -> Iterator[LocalStack]:
    """The deployed stack. `extra` adds to the emulator's environment.

    On leaving, its data is saved and every process that it started has ended.
    """
    state = state.resolve()
    with ExitStack() as cleanup:
        cleanup.enter_context(_locked(state))
        _require_free(port)
        _withdraw(port, state)
        process = cleanup.enter_context(emulator(port, state, extra or {}))
        cleanup.callback(_withdraw, port, state)
        deploy(
            port,
            {
                "PublicUrl": base_url(port),
                "CacheSeconds": "2",
                "AllowPlainHttp": "true",
                "AllowPrivateDestinations": "true",
            },
        )
        connection = Connection(base_url(port), TENANT, USER, _bootstrap(port, state))
        yield LocalStack(port, state, connection, process)


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def _registry_entry(port: int) -> Path:
    return registry() / f"{port}.stack"


def _withdraw(port: int, state: Path) -> None:
    for file in (state / "stack.json", _registry_entry(port)):
        with suppress(OSError):
            file.unlink()


@contextmanager
def _locked(state: Path) -> Iterator[None]:
    """Two emulators on one directory would overwrite each other's data."""
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (state / "lock").open("w")
    except OSError as error:
        raise CommandError(f"Cannot keep state in {state}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(
                f"A local stack is already using {state}. Stop it, or choose another --state"
            ) from None
        yield


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise CommandError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0).lower()}. "
            "Choose another with --port (or `make run PORT=...`)"
        ) from None


@contextmanager
def emulator(
    port: int, state: Path, extra: Mapping[str, str]
) -> Iterator["subprocess.Popen[bytes]"]:
    """MiniStack, with nothing deployed but what it saved in `state`."""
    work = state / "emulator"
    shutil.rmtree(work / "tmp", ignore_errors=True)
    for folder in ("home", "tmp"):
        (work / folder).mkdir(parents=True, exist_ok=True)
    with (state / "emulator.log").open("wb") as log:
        # In a session of its own, Ctrl-C cannot interrupt it before it has saved.
        process = subprocess.Popen(
            [sys.executable, "-m", "metergate_tools.local.emulator"],
            env=emulator_environment(port, work) | dict(extra),
            cwd=work,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        _await_listening(process, port, state)
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_STOP_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)  # its functions' workers
        process.wait()


def _await_listening(process: "subprocess.Popen[bytes]", port: int, state: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return
        time.sleep(0.05)
    raise CommandError(f"The emulator did not start. See {state / 'emulator.log'}")


def _bootstrap(port: int, state: Path) -> str:
    """The administrator's password, which is made once for each state directory."""
    file = state / "password"
    if not file.exists():
        write_private(file, new_password())
    password = file.read_text()
    function = physical_id(port, "BootstrapFunction")
    invoke_bootstrap(emulator_client("lambda", port), function, TENANT, USER, password)
    return password
