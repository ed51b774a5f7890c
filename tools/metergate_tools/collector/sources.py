"""Where a driver's bytes come from: a file, a TCP port, a serial port or a command's output."""

import codecs
import os
import re
import select
import socket
import stat
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from metergate_tools.collector.sections import Section

TOKEN_VARIABLE = "METERGATE_COLLECTOR_TOKEN"
_CHUNK = 65_536
_FORMS = "must be file:///path, tcp://host:port, serial:///dev/name, or a command as a list"


class Stream:
    """An open source. Its end is an EOFError, and any other failure an OSError."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        os.set_blocking(descriptor, False)

    def read(self, seconds: float) -> bytes:
        """What has come, or nothing if nothing comes in time."""
        if not self._is_ready(select.POLLIN, seconds):
            return b""
        if data := os.read(self._descriptor, _CHUNK):
            return data
        raise EOFError("the other end closed it")

    def write(self, data: bytes, seconds: float) -> None:
        while data:
            if not self._is_ready(select.POLLOUT, seconds):
                raise TimeoutError("the other end takes nothing")
            data = data[os.write(self._descriptor, data) :]

    def written_at(self) -> int | None:
        """While it gives what was stored earlier: when the last of that was written."""
        return None

    def _is_ready(self, event: int, seconds: float) -> bool:
        waiter = select.poll()
        waiter.register(self._descriptor, event)
        return bool(waiter.poll(max(seconds, 0) * 1000))


class _FollowedFile(Stream):
    """Reads what is there, and then what is added. It ends when it is rotated or cut short."""

    def __init__(self, descriptor: int, path: Path) -> None:
        super().__init__(descriptor)
        self._path, self._is_caught_up = path, False
        # PowerShell redirects a command's output to UTF-16.
        is_wide = os.pread(descriptor, 2, 0) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        self._wide = codecs.getincrementaldecoder("utf-16")("replace") if is_wide else None

    def read(self, seconds: float) -> bytes:
        if data := os.read(self._descriptor, _CHUNK):
            return self._wide.decode(data).encode() if self._wide else data
        if self._is_caught_up:
            named, position = self._path.stat(), os.lseek(self._descriptor, 0, os.SEEK_CUR)
            if not os.path.samestat(named, os.fstat(self._descriptor)) or named.st_size < position:
                raise EOFError("the file was replaced")
            time.sleep(seconds)
        self._is_caught_up = True
        return b""

    def written_at(self) -> int | None:
        return None if self._is_caught_up else int(os.fstat(self._descriptor).st_mtime)


@dataclass(frozen=True, slots=True)
class FileSource:
    path: Path

    def __str__(self) -> str:
        return f"file://{self.path}"

    @contextmanager
    def open(self, seconds: float) -> Iterator[Stream]:
        descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            is_regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
            yield _FollowedFile(descriptor, self.path) if is_regular else Stream(descriptor)
        finally:
            os.close(descriptor)


@dataclass(frozen=True, slots=True)
class TcpSource:
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @contextmanager
    def open(self, seconds: float) -> Iterator[Stream]:
        with socket.create_connection((self.host, self.port), seconds) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield Stream(connection.fileno())


@dataclass(frozen=True, slots=True)
class SerialSource:
    device: str
    baud: int
    format: str
    """Data bits, parity and stop bits, as in 8N1."""

    def __str__(self) -> str:
        return f"serial://{self.device}"

    @contextmanager
    def open(self, seconds: float) -> Iterator[Stream]:
        import serial

        bits, parity, stops = int(self.format[0]), self.format[1], int(self.format[2])
        try:
            port = serial.Serial(self.device, self.baud, bits, parity, stops, exclusive=True)
        except Exception as error:  # termios has errors of its own for settings that a port lacks
            raise OSError(str(error)) from None
        with port:
            yield Stream(port.fileno())


@dataclass(frozen=True, slots=True)
class CommandSource:
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"the command {self.arguments[0]}"

    @contextmanager
    def open(self, seconds: float) -> Iterator[Stream]:
        environment = {name: text for name, text in os.environ.items() if name != TOKEN_VARIABLE}
        process = subprocess.Popen(
            self.arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=environment
        )
        assert process.stdout
        try:
            yield Stream(process.stdout.fileno())
        except EOFError:
            if status := _ended(process):
                raise OSError(f"it ended with status {status}") from None
            raise
        finally:
            process.stdout.close()
            process.terminate()
            if _ended(process) is None:
                process.kill()
                process.wait()


def _ended(process: "subprocess.Popen[bytes]") -> int | None:
    try:
        return process.wait(2)
    except subprocess.TimeoutExpired:
        return None


ByteSource = FileSource | TcpSource | SerialSource | CommandSource


def cause_of(error: Exception) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or str(error)


def read_source(section: Section, baud: int) -> ByteSource:
    """`baud` is what the driver's meters usually have."""
    value = section.value("source")
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        return CommandSource(tuple(value))
    scheme, _, rest = str(value).strip().partition("://")
    match scheme.lower():
        case "file" if rest:
            return FileSource(section.path.parent.absolute() / unquote(rest))
        case "serial" if rest:
            return _serial(section, rest, baud)
        case "tcp":
            try:
                address = urlsplit(f"//{rest}")
                if address.hostname and address.port and address.hostname.encode("idna"):
                    return TcpSource(address.hostname, address.port)
            except ValueError:
                pass
    raise section.error("source", _FORMS)


def _serial(section: Section, rest: str, usual_baud: int) -> SerialSource:
    device, _, query = rest.partition("?")
    options = dict(parse_qsl(query.lower(), keep_blank_values=True))
    baud, form = options.pop("baud", str(usual_baud)), options.pop("format", "8n1")
    if options or not re.fullmatch(r"[1-9][0-9]{1,6} [78][neo][12]", f"{baud} {form}"):
        raise section.error("source", "may only end like ?baud=9600&format=7E1")
    return SerialSource(unquote(device), int(baud), form.upper())
