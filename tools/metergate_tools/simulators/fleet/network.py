"""The air between meters and their collector, and the collector's calls to the head-end."""

import random
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame
from metergate.protocols.esm.frames import decode, encode, from_base64, to_base64
from metergate_tools.client import ApiError, Client

_UPLOAD_FRAMES = 500
_ATTEMPTS = 6


@dataclass
class Air:
    """Each figure is the chance that it happens to a frame. Loss strikes in both directions."""

    loss: float = 0
    duplicate: float = 0
    reorder: float = 0
    seed: int = 1
    lost: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._dice = random.Random(f"air/{self.seed}")
        self._delayed: list[Frame] = []

    def survives(self) -> bool:
        lost = self._dice.random() < self.loss
        self.lost += lost
        return not lost

    def carry(self, frames: Iterable[Frame]) -> list[Frame]:
        """What the collector hears now: some of these, and some that were delayed."""
        copies = [
            frame
            for frame in frames
            if self.survives()
            for _ in range(1 + (self._dice.random() < self.duplicate))
        ]
        chances = [(f, self.reorder) for f in copies] + [(f, 0.5) for f in self._delayed]
        heard: list[Frame] = []
        self._delayed = []
        for frame, chance in chances:
            (self._delayed if self._dice.random() < chance else heard).append(frame)
        return heard

    def flush(self) -> list[Frame]:
        heard, self._delayed = self._delayed, []
        return heard


class SimulatedCollector:
    def __init__(self, client: Client, token: str) -> None:
        self._client = client
        self._headers = {"Authorization": f"Bearer {token}"}

    @classmethod
    def registered(cls, client: Client, name: str) -> "SimulatedCollector":
        try:
            collector = client.post("collectors", {"name": name})
        except ApiError as error:
            if error.status != 409:
                raise
            collector = client.post(f"collectors/{name}/token")  # an earlier run registered it
        return cls(client, collector["token"])

    def upload(self, frames: Sequence[Frame], *, track: bool = True) -> None:
        for at in range(0, len(frames), _UPLOAD_FRAMES):
            batch = [to_base64(encode(frame)) for frame in frames[at : at + _UPLOAD_FRAMES]]
            self.call("POST", "uplink", json={"frames": batch, "track": track})

    def commands(self, limit: int = 500) -> dict[str, Frame]:
        """By id, in the order given."""
        commands = self.call("GET", "downlink", params={"limit": limit})["commands"]
        return {each["id"]: decode(from_base64(each["frame"])) for each in commands}

    def report(self, outcomes: dict[str, SendOutcome]) -> None:
        if reports := [{"id": name, "outcome": outcome} for name, outcome in outcomes.items()]:
            self.call("POST", "downlink", json={"reports": reports})

    def call(self, method: str, route: str, **options: Any) -> Any:
        """As a collector must, it tries again while the head-end is busy."""
        for attempt in range(_ATTEMPTS):
            reply = self._client.send(
                method, f"/field/v1/{route}", headers=self._headers, **options
            )
            if reply.status_code < 500 and reply.status_code != 429:
                break
            time.sleep(0.2 * 2**attempt)
        if reply.is_error:
            raise ApiError(reply.status_code, f"The {route} refused the collector: {reply.text}")
        return reply.json()
