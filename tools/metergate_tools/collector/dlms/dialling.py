"""Reaching one meter: opening its source, its link and an association."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from metergate.domain.errors import InvalidError
from metergate_tools.collector.dlms import hdlc
from metergate_tools.collector.dlms.client import Association, Ciphering, MeterRefusedError
from metergate_tools.collector.dlms.links import HdlcLink, MessageLink, WrapperLink
from metergate_tools.collector.dlms.objects import CosemMeter
from metergate_tools.collector.dlms.options import DlmsOptions
from metergate_tools.collector.dlms.security import InvocationCounters
from metergate_tools.collector.sources import ByteSource, SerialSource

LINK_ERRORS = (OSError, EOFError, InvalidError)
_PUBLIC_CLIENT = 16
_HIGHEST_BELIEVED = 2**32 - 2**24
"""The meter's counter is read without security, so it may not use up the last of ours."""


class Dialler:
    def __init__(
        self,
        source: ByteSource,
        options: DlmsOptions,
        counters: InvocationCounters,
        damaged: Callable[[str], None],
    ) -> None:
        self._source, self._options, self._counters, self._damaged = (
            source,
            options,
            counters,
            damaged,
        )
        self._framings = [options.framing]
        if options.framing == "auto":
            self._framings = ["hdlc"] if isinstance(source, SerialSource) else ["wrapper", "hdlc"]

    @contextmanager
    def session(self) -> Iterator[CosemMeter]:
        """A connection for each, since one error can leave an association unusable."""
        with ExitStack() as stack:
            yield CosemMeter(self._by_any_framing(stack), self._options, self._damaged)

    def _by_any_framing(self, stack: ExitStack) -> Association:
        *others, last = self._framings
        for framing in others:
            with suppress(TimeoutError, EOFError, ConnectionResetError, InvalidError):
                return self._with_fresh_counter(stack, framing)
        return self._with_fresh_counter(stack, last)

    def _with_fresh_counter(self, stack: ExitStack, framing: str) -> Association:
        """If another client has used the key, the meter refuses our counter and tells its own."""
        options = self._options
        try:
            return self._associate(stack, framing, options.first_counter)
        except MeterRefusedError:
            self._framings, counter = [framing], None
            if options.keys:
                with (
                    suppress(MeterRefusedError, *LINK_ERRORS),
                    self._link(framing, _PUBLIC_CLIENT) as link,
                ):
                    counter = Association(link).get(options.counter, 2)
            if not (isinstance(counter, int) and counter < _HIGHEST_BELIEVED):
                raise
        return self._associate(stack, framing, counter)

    def _associate(self, stack: ExitStack, framing: str, above: int) -> Association:
        options, ciphering = self._options, None
        with ExitStack() as attempt:
            link = attempt.enter_context(self._link(framing, options.client))
            if options.keys:
                title = options.system_title or self._counters.system_title()
                counters = self._counters.series(options.keys, above)
                ciphering = Ciphering(options.keys, title, counters, options.association)
            association = Association(link, options.password, ciphering)
            stack.push(attempt.pop_all())
        self._framings = [framing]
        return association

    @contextmanager
    def _link(self, framing: str, client: int) -> Iterator[MessageLink]:
        options = self._options
        with self._source.open(options.timeout) as stream:
            link: MessageLink = WrapperLink(stream, client, options.server, options.timeout)
            if framing == "hdlc":
                server = hdlc.address(options.server, options.physical)
                link = HdlcLink(
                    stream, hdlc.address(client), server, options.timeout, self._damaged
                )
            try:
                yield link
            finally:
                with suppress(*LINK_ERRORS):
                    link.close()
