"""The stretches of time in which a meter's registers have been taken.

Logs come out of order and clocks jump, so a sample older than the newest may still be news.
"""

from dataclasses import dataclass

_MOST_SPANS = 32


@dataclass(frozen=True, slots=True)
class TakenSpans:
    spans: tuple[tuple[int, int], ...] = ()
    """Each from its start to just before its end, oldest first."""

    def __contains__(self, time: int) -> bool:
        return any(start <= time < end for start, end in self.spans)

    def with_step(self, time: int, step: int) -> "TakenSpans":
        """With the whole step that holds this time. Past the limit, the narrowest hole closes."""
        first, spans = time - time % step, list[tuple[int, int]]()
        for start, end in sorted((*self.spans, (first, first + step))):
            if spans and start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(spans[-1][1], end)
            else:
                spans.append((start, end))
        if len(spans) > _MOST_SPANS:
            at = min(range(len(spans) - 1), key=lambda n: spans[n + 1][0] - spans[n][1])
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
        return TakenSpans(tuple(spans))
