"""The collector's side of the field routes."""

from dataclasses import dataclass
from datetime import datetime
from urllib.parse import urlsplit

import httpx
import msgspec

from metergate.domain.collector_health import HealthReport
from metergate.domain.downlink import SendOutcome
from metergate.domain.text import shown
from metergate.protocols.esm.frames import to_base64
from metergate_tools.errors import DeniedError, UnreachableError

MOST_COMMANDS = 100


@dataclass(frozen=True, slots=True)
class OfferedCommand:
    id: str
    frame: str
    expires_at: datetime


@dataclass(frozen=True, slots=True)
class FieldReply:
    accepted: int | None = None
    commands: list[OfferedCommand] | None = None
    next_poll_seconds: int = 5


class FieldClient:
    def __init__(self, url: str, token: str, transport: httpx.BaseTransport | None = None) -> None:
        self.url = url
        self._http = httpx.Client(
            base_url=f"{url}/field/v1/",
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            timeout=httpx.Timeout(35, connect=10),
            transport=transport,
            trust_env=urlsplit(url).hostname not in ("127.0.0.1", "localhost"),
        )

    def close(self) -> None:
        self._http.close()

    def upload(
        self, frames: list[bytes], outcomes: dict[str, SendOutcome], health: HealthReport | None
    ) -> FieldReply:
        """One call carries frames and reports, and brings back commands."""
        reports = [{"id": identity, "outcome": outcome} for identity, outcome in outcomes.items()]
        body = {
            "frames": [*map(to_base64, frames)],
            "max_commands": MOST_COMMANDS,
            "reports": reports,
        }
        reply = self._call("POST", "uplink", body | ({"health": health} if health else {}))
        if reply.accepted != len(frames):  # a proxy's or a portal's own page must delete nothing
            raise UnreachableError(f"{self.url} did not acknowledge the upload")
        if reply.commands is not None:
            return reply
        if reports:  # an older head-end has a route for each
            self._call("POST", "downlink", {"reports": reports})
        return self._call("GET", f"downlink?limit={MOST_COMMANDS}", None)

    def _call(self, method: str, route: str, body: object) -> FieldReply:
        try:
            response = self._http.request(
                method, route, content=msgspec.json.encode(body) if body else None
            )
        except httpx.HTTPError as error:
            raise UnreachableError(f"{self.url} did not answer: {error}") from None
        if response.status_code in (401, 403):
            raise DeniedError(f"{self.url} refused the token: {shown(response.text, 200)}")
        if not response.is_success:
            raise UnreachableError(
                f"{self.url} answered {response.status_code}: {shown(response.text, 200)}"
            )
        try:
            return msgspec.json.decode(response.content, type=FieldReply)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise UnreachableError(f"{self.url} is not a Metergate head-end") from None
