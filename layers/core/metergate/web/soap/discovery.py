"""MultiSpeak methods with which a peer finds out what we serve."""

from collections.abc import Callable, Iterable

from metergate.domain.errors import NotFoundError
from metergate.domain.events import MULTISPEAK_CODES
from metergate.domain.meters import Lifecycle, LogicalState, ServiceType
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import AMR_TYPE, RATE_CODES, TOU_RATE_CODES
from metergate.domain.text import shown
from metergate.protocols.xml_writer import element, leaf
from metergate.services import settings
from metergate.web.soap.call import Call, Result


def _rate_codes(rules: Settings) -> dict[str, str]:
    flat = dict.fromkeys(rules[RATE_CODES], "Rate")
    return flat | dict.fromkeys(rules[TOU_RATE_CODES], "Time-of-use rate")


def _plain(codes: Iterable[str]) -> dict[str, str]:
    return {code: code for code in codes}


_DOMAINS: dict[str, Callable[[Settings], dict[str, str]]] = {
    "AMRType": lambda rules: _plain([rules[AMR_TYPE]]),
    "eventCode": lambda _: _plain(MULTISPEAK_CODES),
    "lifecycleState": lambda _: _plain(Lifecycle),
    "logicalState": lambda _: _plain(LogicalState),
    "rateCode": _rate_codes,
    "serviceType": lambda _: _plain(ServiceType),
}


def ping_url(_: Call) -> Result:
    return Result()


def get_methods(call: Call) -> Result:
    return Result([leaf("string", operation.name) for operation in call.service.operations])


def get_domain_names(_: Call) -> Result:
    return Result([leaf("string", name) for name in _DOMAINS])


def get_domain_members(call: Call) -> Result:
    asked = call.required("domainName")
    domain = next((each for name, each in _DOMAINS.items() if name.lower() == asked.lower()), None)
    if domain is None:
        raise NotFoundError(f"Unknown domain {shown(asked)}. There are: {', '.join(_DOMAINS)}")
    return Result(
        [
            element("domainMember", leaf("code", code), leaf("description", description))
            for code, description in domain(settings.of(call.actor().tenant)).items()
        ]
    )
