"""The systems that we call, and the settings that describe each."""

import ssl
from typing import NamedTuple

from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.settings import Setting, Settings
from metergate.domain.urls import Url, checked_url, parse_url

MAX_TIMEOUT_MS = 60_000


class Destination(NamedTuple):
    """Declare one in a settings module, and add it to `DESTINATIONS`."""

    enabled: Setting[bool]
    url: Setting[str]
    user: Setting[str]
    password: Setting[str]
    authority: Setting[str]
    timeout: Setting[int]
    response_urls: Setting[tuple[str, ...]]
    customer: Setting[str]

    @property
    def off_notice(self) -> str:
        return f"The destination is switched off. Set {self.enabled.name} to true"

    def address(self, settings: Settings, response_url: str | None = None) -> Url:
        """Where to call now, or an error that says what to set."""
        if not settings[self.enabled]:
            raise ConflictError(self.off_notice)
        if not (url := response_url or settings[self.url]):
            raise ConflictError(f"The destination has no address. Set {self.url.name}")
        return parse_url(url)

    def urls(self, settings: Settings) -> list[Url]:
        texts = (settings[self.url], *settings[self.response_urls])
        return [parse_url(text) for text in texts if text]

    @property
    def _password_origins(self) -> str:
        """Kept among the overrides, but no setting: nobody can see or change it."""
        return f"{self.password.name} origins"

    def trusts_with_password(self, settings: Settings, url: Url) -> bool:
        """Whether the password was set for this host and port, by someone who knew it."""
        origins = settings.overrides.get(self._password_origins)
        return origins is None or url.origin in origins

    def password_binding(self, before: Settings, after: Settings) -> dict[str, object]:
        """The change that ties the password to its addresses. It may be set before any is."""
        if before[self.password] != after[self.password]:
            known = self.urls(after) if after[self.password] else []
        elif after[self.password] and self._password_origins not in before.overrides:
            known = self.urls(before) or self.urls(after)
        else:
            return {}
        return {self._password_origins: sorted({url.origin for url in known}) or None}

    def admits(self, settings: Settings, url: Url) -> bool:
        if settings[self.url] and parse_url(settings[self.url]).is_same(url):
            return True
        return any(parse_url(allowed).covers(url) for allowed in settings[self.response_urls])


def destination(prefix: str, system: str) -> Destination:
    """The settings of one destination. `system` names it in their descriptions."""
    return Destination(
        Setting(f"{prefix}.DestinationEnabled", False, f"Whether {system} may be called."),
        Setting(f"{prefix}.DestinationURL", "", f"The address of {system}.", check=checked_url),
        Setting(f"{prefix}.DestinationUserId", "", f"The UserID sent to {system}.", max_length=256),
        Setting(
            f"{prefix}.DestinationPassword",
            "",
            f"The Pwd sent to {system}. It is kept encrypted, and shown only as a mask. "
            "Set it again after naming a new host or port, or it is not sent there.",
            max_length=256,
            secret=True,
        ),
        Setting(
            f"{prefix}.DestinationCA",
            "",
            f"PEM certificates to trust for {system}, in place of the public authorities.",
            check=_checked_authority,
            max_length=16_384,
        ),
        Setting(
            f"{prefix}.DestinationTimeout",
            15_000,
            f"Milliseconds that {system} has to answer a call in full.",
            minimum=100,
            maximum=MAX_TIMEOUT_MS,
        ),
        Setting[tuple[str, ...]](
            f"{prefix}.AllowedResponseURLs",
            (),
            f"Other addresses of {system} that a responseURL may name, or any path under them.",
            check=checked_url,
            max_length=200,
        ),
        Setting(
            f"{prefix}.DestinationCustomerID",
            "",
            f"The CustomerID sent to {system}, if it serves several utilities.",
            max_length=64,
        ),
    )


def _checked_authority(text: str) -> str:
    if "PRIVATE KEY" in text:
        raise InvalidError("it holds a private key. Give only the certificates")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
    except (ssl.SSLError, TypeError, ValueError):
        raise InvalidError("it must be one or more certificates in PEM form") from None
    return text


class DeliveryPolicy(NamedTuple):
    """How one type of notification is batched and retried. Declare it in a settings module."""

    batch_size: Setting[int]
    batch_time: Setting[int]
    max_cache_count: Setting[int]
    retry_count: Setting[int]
    retry_interval: Setting[int]
    max_recoveries: Setting[int]
    recovery_interval: Setting[int]


def delivery_policy(prefix: str, *, batch_size: int = 5, batch_time: int = 100) -> DeliveryPolicy:
    return DeliveryPolicy(
        Setting(
            f"{prefix}.BatchSize",
            batch_size,
            "The most notifications in one message. A full batch is sent at once.",
            minimum=1,
            maximum=1000,
        ),
        Setting(
            f"{prefix}.BatchTime",
            batch_time,
            "Milliseconds that a notification waits for a full batch.",
        ),
        Setting(
            f"{prefix}.MaxCacheCount", 100, "Has no effect. An RNI limits its backlog with it."
        ),
        Setting(
            f"{prefix}.RetryCount", 5, "How many retries follow a failed try, to make one round."
        ),
        Setting(
            f"{prefix}.RetryInterval",
            1000,
            "Milliseconds before a round's first retry. It doubles with each, up to five minutes.",
        ),
        Setting(
            f"{prefix}.MaxAutoRecoveries",
            32,
            "How many more rounds are tried before a notification is parked. -1 never parks it.",
            minimum=-1,
        ),
        Setting(
            f"{prefix}.AutoRecoveryInterval",
            900_000,
            "Milliseconds from a failed round of tries to the next.",
        ),
    )


@frozen
class Acknowledgement:
    """What a destination said when it took a message."""

    fault: str | None
    errors: tuple[tuple[str | None, str], ...]
    """The objectID and errorString of each errorObject."""

    def remark(self, own: set[str], batch: set[str]) -> str | None:
        """What concerns the object with the ids `own`: all but the errors about its neighbours."""
        if self.fault:
            return f"SOAP fault: {self.fault}"
        texts = [text for about, text in self.errors if about in own or about not in batch]
        return "; ".join(dict.fromkeys(texts)) or None
