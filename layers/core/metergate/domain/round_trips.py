"""How long a collector's meters take to answer, and so how long to wait before asking again."""

from dataclasses import replace
from datetime import timedelta

from metergate.domain.frozen import frozen

FIRST_WAIT = timedelta(seconds=55)
"""Until an answer has been timed. A mesh or a long-range radio can take most of this."""

_SHORTEST_MS = 1000
_LONGEST_MS = 600_000


@frozen
class RoundTrip:
    tenant: str
    collector: str
    milliseconds: int | None = None
    """From the collector taking a request to the answer's arrival. It leans to the slow answers."""

    @property
    def wait(self) -> timedelta:
        if self.milliseconds is None:
            return FIRST_WAIT
        return timedelta(milliseconds=self.milliseconds * 3 // 2)

    def timed(self, took: timedelta) -> "RoundTrip":
        """An answer that is no surprise changes nothing, so that most cost no write."""
        sample = min(max(took // timedelta(milliseconds=1), _SHORTEST_MS), _LONGEST_MS)
        if (known := self.milliseconds) is None:
            return replace(self, milliseconds=sample)
        if known // 2 <= sample <= known * 6 // 5:
            return self
        return replace(self, milliseconds=(known + sample) // 2)
