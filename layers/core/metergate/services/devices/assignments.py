"""Changing which meter a device reports for, and for which times."""

import secrets
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.adapters.devices import FOLDERS, HISTORIES, REFILINGS, folder_key, history_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction, joined
from metergate.domain.access import Actor
from metergate.domain.device_history import Claim, DeviceHistory
from metergate.domain.devices import (
    Assignment,
    DeviceRef,
    Filing,
    Refiling,
    SharedFolder,
    Transfer,
    is_meter,
    transfers,
)
from metergate.domain.exports import EXPORTED
from metergate.domain.installations import periods
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.services import settings
from metergate.services.devices import driver_of, history_of, meter_records

_OVERLAP = timedelta(hours=2)


class Paperwork:
    """Changes to some meters and their devices, which `commit` adds to the transaction as one."""

    def __init__(self, transaction: Transaction, actor: Actor, *, release: bool = True) -> None:
        """Without `release`, the caller sees to what a first assignment releases."""
        self.transaction, self.actor, self.tenant = transaction, actor, actor.tenant
        self.now, self._release = clock.now(), release
        self._meters: dict[str, Meter] = {}
        self._histories: dict[DeviceRef, DeviceHistory] = {}
        self._released: list[DeviceRef] = []

    def meter(self, meter_no: str) -> Meter:
        """As changed so far."""
        known = self._meters.get(meter_no.strip())
        return known or meter_records.existing(self.transaction, self.tenant, meter_no)

    def put(self, meter: Meter) -> None:
        """For any change but one of devices."""
        is_new = self.transaction.get(METERS, METERS.key(meter)) is None
        key = folder_key(self.tenant, meter.meter_no)
        if is_new and not meter.filing and (shared := self.transaction.get(FOLDERS, key)):
            meter = replace(meter, filing=Filing(lent=shared.kinds))  # a deleted meter's number
        self._meters[meter.meter_no] = meter

    def history(self, device: DeviceRef) -> DeviceHistory:
        """As changed so far, whatever has happened to the device's own record meanwhile."""
        if device not in self._histories:
            self._histories[device] = history_of(self.transaction, self.tenant, device)
        return self._histories[device]

    def assign(
        self,
        device: DeviceRef,
        meter_no: str,
        since: datetime | None = None,
        *,
        folder: str | None = None,
        keep_others: bool = False,
        insists: bool = False,
    ) -> None:
        """Give the meter this device, in place of any of its kind, and take it from any other.

        `folder` is for a driver that has moved its own record already. `keep_others` is for a date
        that is the installation's, and so says nothing of the meter's earlier devices. `insists`
        is an operator's word that a device which the meter has is its own, whatever it announced.
        """
        history, meter = self.history(device), self.meter(meter_no)
        driver = driver_of(device)
        if not since and self._is_first_of_both(meter, history):
            self._histories[device] = DeviceHistory.first(self.tenant, device, meter_no)
            driver.keep(self.transaction, self._histories[device])
            self._meters[meter_no] = meter.with_device(device.kind, device.id)
            if self._release and driver.reachable(self.transaction, self.tenant, device):
                self._released.append(device)
            return
        for other in () if keep_others else _others(meter, device):
            self.make_room(other, history, meter_no, since)
        zone = ZoneInfo(meter.zone_name(settings.of(self.tenant)))
        whole_day = since is not None and since.astimezone(zone).time() == time.min
        folder = folder or driver.move(self.transaction, self.actor, history, meter_no, since)
        claim = Claim(meter_no, folder, since or self.now, bool(since), self.now, whole_day)
        if insists and history.meter_no == meter_no:
            claim = replace(claim, answers_until=self.now)
        self.keep(history.claimed(claim))
        if device not in self.meter(meter_no).devices:  # format 1 let a second gateway displace it
            self._meters[meter_no] = self.meter(meter_no).with_device(device.kind, device.id)

    def make_room(
        self, old: DeviceRef, new: DeviceHistory, meter_no: str, since: datetime | None = None
    ) -> None:
        """Take a device from the meter, to make room for another."""
        if since and new.meter_no == meter_no:
            self._undo_parting(old, new.claims[-1])
        is_slip = not since and self._was_mistyped(self.history(old), new, meter_no)
        self.detach(old, meter_no, since)
        if is_slip:
            self.keep(self.history(old).without(meter_no))

    def detach(self, device: DeviceRef, meter_no: str, until: datetime | None = None) -> None:
        history = self.history(device)
        end = Claim(None, history.folder, until or self.now, bool(until), self.now)
        parted = history.parted_from(meter_no, end)
        if history.meter_no and not parted.meter_no:
            driver_of(device).move(self.transaction, self.actor, history, None, until)
        self.keep(parted)

    def keep(self, history: DeviceHistory) -> None:
        """Store a changed history, and bring each meter that has or had a part in it in line."""
        before = self.history(history.device)
        if history == before:
            return
        self._histories[history.device] = history
        self.transaction.put(HISTORIES, history)
        driver_of(history.device).keep(self.transaction, history)
        claims = [claim for claim in (*before.claims, *history.claims) if claim.meter_no]
        folders = {history.folder, *(claim.folder for claim in claims)}
        for folder in folders:
            self._share(folder, history, (c.meter_no or "" for c in claims if c.folder == folder))
        for name in folders | {claim.meter_no or "" for claim in claims}:
            if is_meter(name) and (name in self._meters or self._exists(name)):
                self._meters[name] = _following(self.meter(name), history, lent=name in folders)
        if history.stretches() != before.stretches():
            self._released.append(history.device)

    def commit(self, deleting: str | None = None) -> None:
        """Readings change hands with the transaction. The rest is left to a refiling."""
        moved: list[Transfer] = []
        entered: list[tuple[str, datetime]] = []
        for meter_no, meter in self._meters.items():
            before = self.transaction.get(METERS, METERS.key(meter))
            sources = (before or Meter(self.tenant, meter_no)).sources
            if meter.filing and (changes := transfers(sources, meter.sources)):
                meter = self._hidden_from_export(meter, sources)
                moved += changes
            if before:
                moved += _remultiplied(before, meter)
            reads = _entered(meter) ^ (_entered(before) if before else set())
            entered += sorted({(meter_no, read.time) for read in reads})
            if meter_no != deleting:
                self._meters[meter_no] = meter_records.write(self.transaction, self.actor, meter)
        if moved or entered or self._released:
            identity = joined(self.now, secrets.token_hex(4))
            released = tuple(dict.fromkeys(self._released))
            job = Refiling(self.tenant, identity, tuple(moved), released, tuple(entered))
            self.transaction.put(REFILINGS, job)
            self._released = []

    def _is_first_of_both(self, meter: Meter, history: DeviceHistory) -> bool:
        """Then the device files under the meter's number, and needs no history."""
        stored = self.transaction.get(HISTORIES, history_key(self.tenant, history.device))
        is_new = not stored and history == DeviceHistory.first(self.tenant, history.device, None)
        return is_new and meter.may_file_plainly(history.device.kind)

    def _was_mistyped(self, old: DeviceHistory, new: DeviceHistory, meter_no: str) -> bool:
        """Whether the old radio is plainly a neighbour's, and not one that has failed.

        It has never named this meter, as the new one has. And it names another of ours, or has gone
        on reporting beside the new one.
        """
        if not (old.announced and new.announces(meter_no)) or old.announces(meter_no):
            return False
        if old.exchanges or old.meter_no != meter_no:
            return False
        whose = (self.tenant, old.assignments_to(meter_no)[-1])
        newest = (r for s in EXPORTED for r in driver_of(old.device).latest(*whose, s, LATEST))
        beside = new.changes[-1].time + _OVERLAP
        return self._exists(old.announced) or any(each.time > beside for each in newest)

    def _undo_parting(self, replaced: DeviceRef, redated: Claim) -> None:
        """So that the device which was replaced leaves on the corrected date."""
        past = self.history(replaced)
        if past.meter_no is None and past.claims and past.claims[-1].made_at == redated.made_at:
            self.keep(replace(past, claims=past.claims[:-1]))

    def _exists(self, meter_no: str) -> bool:
        return self.transaction.get(METERS, meter_key(self.tenant, meter_no)) is not None

    def _share(self, folder: str, history: DeviceHistory, meter_nos: Iterable[str]) -> None:
        before = self.transaction.get(FOLDERS, folder_key(self.tenant, folder))
        known = before or SharedFolder(self.tenant, folder)
        kinds = tuple(sorted({*known.kinds, history.device.kind}))
        shared = replace(
            known, kinds=kinds, meter_nos=tuple(sorted({*known.meter_nos, *meter_nos}))
        )
        if shared != before:
            self.transaction.put(FOLDERS, shared)

    def _hidden_from_export(self, meter: Meter, sources: list[Assignment]) -> Meter:
        """An export reads meters one by one, so one under way must not see the change at all."""
        from metergate.adapters.exports import LEDGERS, ledger_key  # rare, and slow to load

        ledger = self.transaction.guard(LEDGERS, ledger_key(self.tenant))
        filing = meter.filing or Filing()
        if not (ledger and ledger.running):
            filing = replace(filing, export=None, exported=())
        elif filing.export != ledger.runs:
            filing = replace(filing, export=ledger.runs, exported=tuple(sources))
        return replace(meter, filing=filing)


def _others(meter: Meter, device: DeviceRef) -> list[DeviceRef]:
    found = (each.device for each in meter.device_history)
    return [each for each in dict.fromkeys(found) if each.kind == device.kind and each != device]


def _following(meter: Meter, history: DeviceHistory, *, lent: bool) -> Meter:
    device, filing = history.device, meter.filing or Filing()
    others = (each for each in filing.assignments if each.device != device)
    meter = replace(
        meter,
        filing=replace(
            filing,
            assignments=tuple(
                sorted(
                    (*others, *history.assignments_to(meter.meter_no)),
                    key=lambda each: (each.since or EARLIEST, each.until is None, each.device),
                )
            ),
            lent=tuple(sorted({*filing.lent, device.kind})) if lent else filing.lent,
        ),
    )
    has_it = meter.device_of(device.kind) == device
    if history.meter_no != meter.meter_no:
        return meter.with_device(device.kind, None) if has_it else meter
    meter = meter if has_it else meter.with_device(device.kind, device.id)
    return meter if history.held_since else meter.with_announced(history.service_type)


def _remultiplied(before: Meter, after: Meter) -> list[Transfer]:
    """Usage that now has another multiplier is exported again, as if the meter had just got it."""

    def factors(meter: Meter) -> set[tuple[Span, object]]:
        found = periods(meter.installation_history)
        return {(Span(*times), each.terms[1:]) for each, *times in found if any(each.terms[1:])}

    old, new, spans = factors(before), factors(after), []
    for these, those in ((old, new), (new, old)):
        for span, factor in these:
            parts = [span]
            for other in (other for other, same in those if same == factor):
                parts = [rest for part in parts for rest in part.without(other)]
            spans += parts
    return [
        Transfer(replace(source, window=source.window.within(span)), lost=False)
        for source in after.sources
        for span in sorted(set(spans))
        if not source.window.within(span).empty
    ]


def _entered(meter: Meter) -> set[Reading]:
    return {read for each in meter.installations for read in each.entered}
