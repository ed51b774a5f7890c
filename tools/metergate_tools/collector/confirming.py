"""Keeping corrupt samples out of a stream that has a weak checksum, or none."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_PATIENCE = 60
_MOST_WAITING = 4


class Confirmer(Generic[T]):
    """A sample is believed once a later one follows from it.

    So a spike is refuted by the sample after it, and a real reset or rollover is believed as soon
    as two samples agree on it.
    """

    def __init__(
        self, follows: Callable[[T, T], bool], refuted: Callable[[str], None], last: T | None
    ) -> None:
        self._follows, self._refuted, self.last = follows, refuted, last
        self._waiting: list[T] = []
        self._offered_at = 0.0

    def offer(self, sample: T) -> T | None:
        """Returns the earlier sample that this one confirms."""
        if sample == self.last or sample in self._waiting:
            return None
        self._offered_at = time.monotonic()
        fits = self._fits(sample)
        for earlier in reversed(self._waiting):
            if self._follows(earlier, sample) and (self._fits(earlier) or not fits):
                return self._believe(earlier, waiting=[sample])
        self._waiting.append(sample)
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[0]
            self._refuted("no other sample agrees with it")
        return None

    def release(self, *, at_once: bool) -> T | None:
        """When no more is coming: the one sample that nothing speaks against, if there is one."""
        if not self._waiting or not (at_once or time.monotonic() - self._offered_at > _PATIENCE):
            return None
        fitting = [each for each in self._waiting if self._fits(each)]
        return self._believe(fitting[0], waiting=[]) if len(fitting) == 1 else None

    def _fits(self, sample: T) -> bool:
        return self.last is None or self._follows(self.last, sample)

    def _believe(self, sample: T, waiting: list[T]) -> T:
        for _ in self._waiting[1:]:
            self._refuted("the samples around it disagree")
        self.last, self._waiting = sample, waiting
        return sample
