"""Writing and reading a page of 1,000 meters, against zeep with the same WSDL and the same page."""

import io
import time
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import zeep
from lxml import etree

from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Lifecycle, Meter
from metergate.protocols.multispeak import envelope
from metergate.protocols.multispeak.envelope import V3, Soap, Version
from metergate.protocols.multispeak.meters import read_meter, write_meter
from metergate.protocols.xml_writer import element
from metergate.web.soap.operations import SERVICES
from metergate_tools.bench._cloud import START, URL
from metergate_tools.bench._timing import medians, verdict

TARGETS = {"Writing": 5, "Reading": 3}
METERS = 1000
ROUNDS = 15

_METHOD = "GetAMRSupportedMeters"


def run() -> bool:
    model = Meter("BENCH", "", lifecycle=Lifecycle.INSTALL, installed_at=START, rate_code="R1")
    model = replace(model, dials=6, form="2S")
    meters = [
        replace(model, meter_no=f"M{n:07}", transponder_id=str(n + 1), service_location=f"L{n}")
        for n in range(METERS)
    ]
    peer, page = _Zeep(), _write(meters)
    values = peer.read(page)
    if _canonical(peer.write(values)) != _canonical(page) or len(_read(page)) != METERS:
        raise RuntimeError("The two sides do not handle the same page")
    pairs: dict[str, list[Callable[[], object]]] = {
        "Writing": [lambda: _write(meters), lambda: peer.write(values)],
        "Reading": [lambda: _read(page), lambda: peer.read(page)],
    }
    met = True
    for name, sides in pairs.items():
        ours, theirs = medians(sides, _seconds, ROUNDS)
        figures = f"{ours * 1000:.1f} ms, zeep {theirs * 1000:.1f} ms: {theirs / ours:.1f}x faster"
        met &= verdict(f"{name} {len(page) // 1000} KB: {figures}", theirs >= TARGETS[name] * ours)
    return met


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()  # of every thread: a large document is parsed in one of its own
    work()
    return time.process_time() - began


def _write(meters: list[Meter]) -> bytes:
    result = element(f"{_METHOD}Result", *(write_meter(meter, "SENS") for meter in meters))
    body = element(f"{_METHOD}Response", result, xmlns=V3)
    header = envelope.write_header(Version.V30, START)
    return envelope.write_envelope(Soap.V11, header, body).encode()


def _read(page: bytes) -> list[MeterDetails]:
    body = envelope.read_message(page).body
    return [read_meter(each) for each in envelope.array(body, f"{_METHOD}Result", "meter")]


def _canonical(page: bytes) -> list[tuple[object, ...]]:
    meters = etree.fromstring(page).iterfind(".//{*}meter")
    return [(each.tag, each.text, dict(each.attrib)) for meter in meters for each in meter.iter()]


class _Zeep:
    """It writes from its own objects, which are made beforehand."""

    def __init__(self) -> None:
        wsdl = SERVICES[0].contract().wsdl(URL).encode()
        self._client: Any = zeep.Client(io.BytesIO(wsdl))  # type: ignore[no-untyped-call]
        self._binding = self._client.service._binding
        self._operation = self._binding.get(_METHOD)

    def read(self, page: bytes) -> Any:
        reply = SimpleNamespace(status_code=200, content=page, headers={}, encoding="utf-8")
        return self._binding.process_reply(self._client, self._operation, reply).body

    def write(self, values: Any) -> bytes:
        result = {f"{_METHOD}Result": values[f"{_METHOD}Result"]}
        return bytes(etree.tostring(self._operation.output.serialize(**result).content))
