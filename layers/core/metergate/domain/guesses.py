"""How fast a password may be guessed.

Each wrong password adds PERIOD to a debt that time pays off. A caller whose debt is past the
allowance is refused unheard, so a long run of guesses gets one answer in each PERIOD.
"""

import ipaddress
import math
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.domain.errors import RetryableError
from metergate.domain.frozen import frozen

PERIOD = timedelta(seconds=10)
MAX_GUESSES = 100
"""At one name from one network, before the waiting starts."""
SIEGE_GUESSES = 500
"""At one name from everywhere. No single network can get there."""
MAX_GUESSES_IN_SIEGE = 10
"""Never zero: others' guesses must not shut out a caller who knows the password."""

_REMEMBERED = 8


class TooManyGuessesError(RetryableError):
    def __init__(self, seconds: int) -> None:
        super().__init__(
            "Authentication failed. Too many wrong passwords have come from this address. "
            f"Try again in {seconds} s"
        )
        self.seconds = seconds


@frozen
class FailedLogins:
    """The wrong passwords given for one name, whether or not a user has it."""

    name_digest: str
    network: str
    """Empty for all networks together."""
    paid_at: datetime
    recent: tuple[str, ...] = ()

    def owed(self, now: datetime) -> timedelta:
        return max(self.paid_at - now, timedelta(0))

    def after(self, mark: str, now: datetime) -> "FailedLogins":
        """A repeat teaches a guesser nothing, so a client stuck on an old password counts once."""
        if mark in self.recent:
            return self
        owed = min(self.owed(now) + PERIOD, 2 * SIEGE_GUESSES * PERIOD)
        return replace(self, paid_at=now + owed, recent=(mark, *self.recent)[:_REMEMBERED])


def check_turn(here: FailedLogins, everywhere: FailedLogins, now: datetime) -> None:
    is_siege = everywhere.owed(now) >= SIEGE_GUESSES * PERIOD
    allowance = MAX_GUESSES_IN_SIEGE if is_siege else MAX_GUESSES
    wait = here.owed(now) + PERIOD - allowance * PERIOD
    if wait > timedelta(0):
        raise TooManyGuessesError(math.ceil(wait.total_seconds()))


def network_of(address: str) -> str:
    """One IPv6 subscriber has a whole /64 to choose addresses from."""
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return "unknown"
    if isinstance(parsed, ipaddress.IPv4Address):
        return str(parsed)
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
