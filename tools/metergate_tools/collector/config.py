"""The collector's configuration file."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from metergate_tools.collector.dlms.options import DlmsOptions
from metergate_tools.collector.entries import MeterEntry, read_entry
from metergate_tools.collector.ert.driver import ErtOptions
from metergate_tools.collector.p1.driver import P1Options
from metergate_tools.collector.sections import ConfigError, Section, read_sections
from metergate_tools.collector.sources import TOKEN_VARIABLE, SerialSource, TcpSource

DriverOptions = P1Options | ErtOptions | DlmsOptions

_DRIVERS: dict[str, tuple[type[DriverOptions], int]] = {
    "p1": (P1Options, 115_200),
    "ert": (ErtOptions, 115_200),
    "dlms": (DlmsOptions, 9600),
}
"""With the usual speed of its serial port."""


@dataclass(frozen=True, slots=True)
class CollectorConfig:
    url: str
    spool: Path
    token_file: Path | None
    spool_bytes: int
    history_days: int
    upload_seconds: int
    meters: list[tuple[MeterEntry, DriverOptions]]

    def token(self) -> str:
        token, origin = os.environ.get(TOKEN_VARIABLE, "").strip(), TOKEN_VARIABLE
        if not token and self.token_file:
            origin = str(self.token_file)
            try:
                token = self.token_file.read_text("utf-8-sig", "replace").strip()
            except OSError as error:
                raise ConfigError(
                    f"The token_file {origin} cannot be read: {error.strerror}"
                ) from None
        if not token:
            raise ConfigError(
                f"There is no token. Set {TOKEN_VARIABLE} or token_file to the one that "
                "`metergate collectors add NAME` gives"
            )
        if not re.fullmatch(r"[!-~]+", token):
            raise ConfigError(f"{origin} must hold the collector's token, and nothing else")
        return token


def read_config(path: Path) -> CollectorConfig:
    top, sections = read_sections(path, "meter")
    folder = path.parent.absolute()
    config = CollectorConfig(
        _url(top),
        folder / os.path.expanduser(top.text("spool")),  # noqa: PTH111  It leaves an unknown user
        folder / top.text("token_file") if top.has("token_file") else None,
        top.number("spool_megabytes", 1, 1_000_000, 512) * 1_000_000,
        top.number("history_days", 1, 3660, 35),
        top.number("upload_seconds", 1, 3600, 15),
        [_meter(section) for section in sections],
    )
    top.finish()
    _check_together(config.meters, sections)
    return config


def _url(top: Section) -> str:
    url = re.sub(r"(/field/v1(/\w+)?)?/*$", "", top.text("url"))
    try:
        parts = urlsplit(url)
        is_plain = re.fullmatch(r"[!-~]+", url) and not (
            parts.query or parts.fragment or parts.username
        )
        if is_plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise top.error("url", "must be the head-end's address, such as https://ami.example.com")


def _meter(section: Section) -> tuple[MeterEntry, DriverOptions]:
    driver = section.choice("driver", _DRIVERS)
    kind, baud = _DRIVERS[driver]
    entry, options = read_entry(section, driver, baud), kind.read(section)
    section.finish()
    is_polled = isinstance(options, DlmsOptions) and not options.is_pushing
    if is_polled and not isinstance(entry.source, TcpSource | SerialSource):
        raise section.error("source", "must be tcp:// or serial:// for dlms, unless push is true")
    return entry, options


def _check_together(
    meters: list[tuple[MeterEntry, DriverOptions]], sections: list[Section]
) -> None:
    """Any of these would file one meter's readings under another, or twice."""
    seen: dict[tuple[str, object], Section] = {}
    users: dict[object, tuple[object, Section]] = {}
    for (entry, options), section in zip(meters, sections, strict=True):
        is_pushing = isinstance(options, DlmsOptions) and options.is_pushing
        place = entry.source.device if isinstance(entry.source, SerialSource) else entry.source
        key = {"ert": "id", "p1": "channel"}.get(entry.driver, "source")
        claims = {
            "meter_no": entry.meter_no.casefold(),
            "transponder": entry.transponder,
            key: (place, None if is_pushing else options.address),
        }
        for name, value in claims.items():
            if (other := seen.setdefault((name, value), section)) is not section:
                raise section.error(name, f"names the same as the meter on line {other.line('')}")
        use = (entry.driver, is_pushing, entry.source)
        first_use, other = users.setdefault(place, (use, section))
        if first_use != use:
            raise section.error(
                "source", f"is read in another way by the meter on line {other.line('')}"
            )
