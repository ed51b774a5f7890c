"""Learning which MultiSpeak version a destination speaks, where its setting says `auto`.

It is the version in which that system last called or accepted. After a fault that says that the
version is wrong, it is the other.
"""

import re
from collections.abc import Sequence

from metergate.adapters.notifications import PEER_VERSIONS, version_key
from metergate.adapters.store import Transaction, atomically
from metergate.domain.notifications import DeliveryChannel, Notification, PeerVersion
from metergate.domain.settings import Settings
from metergate.domain.settings.outages import AS_ASKED
from metergate.protocols.multispeak.envelope import Edition, Version
from metergate.services.delivery.types import TYPES

# To a toolkit, a method in another version's namespace is one that it has never heard of.
_WRONG_VERSION = re.compile(
    r"version|namespace|soap ?action|\baction\b|dispatch|\b(3\.0|4\.1)\b|not understood"
    r"|must ?understand|(no such|unknown|unexpected|unsupported) (\w+ )?(operation|method|element)"
    r"|(operation|method|procedure|message part).*not (found|present|recogni|exist|defined)",
    re.IGNORECASE,
)


def in_force(lane: DeliveryChannel, rules: Settings, batch: Sequence[Notification]) -> Settings:
    """The settings to write the batch with. An answer is first tried in its question's version."""
    setting = TYPES[lane.type].version
    if setting is None or rules[setting] != AS_ASKED:
        return rules
    if any(each.content.get("asked_in") and not each.tries for each in batch):
        return rules
    known = PEER_VERSIONS.get(version_key(lane))
    is_same_system = known and known.address == _address(lane, rules)
    return rules.changed({setting.name: known.version}) if known and is_same_system else rules


def note_reply(
    lane: DeliveryChannel, rules: Settings, sent: Version | Edition, fault: str | None
) -> None:
    if fault is None:
        note(lane, rules, sent.value)
    elif _WRONG_VERSION.search(fault):
        was_4_1 = Edition(sent.value).version is Version.V41
        note(lane, rules, (Version.V30 if was_4_1 else Version.V41).value)


def note(lane: DeliveryChannel, rules: Settings, version: str) -> None:
    setting = TYPES[lane.type].version
    if setting is None or rules[setting] != AS_ASKED:
        return
    learned = PeerVersion(lane, _address(lane, rules), version)

    def work(transaction: Transaction) -> None:
        if transaction.get(PEER_VERSIONS, version_key(lane)) != learned:
            transaction.put(PEER_VERSIONS, learned)

    atomically(work)


def _address(lane: DeliveryChannel, rules: Settings) -> str:
    return lane.response_url or rules[TYPES[lane.type].destination.url]
