"""Checking a user's password, and slowing those who guess at it."""

import hashlib
import hmac
import secrets

from metergate.adapters import clock
from metergate.adapters.access import USERS, user_key
from metergate.adapters.guesses import GUESSES
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import User, user_name
from metergate.domain.credentials import check_password
from metergate.domain.errors import InvalidError, UnauthenticatedError
from metergate.domain.guesses import FailedLogins, TooManyGuessesError, check_turn, network_of
from metergate.services.cache import MAX_ENTRIES

_REFUSAL = "Authentication failed. The user name or password is wrong"
_PEPPER = secrets.token_bytes(32)

# Proofs by network and user: the slow hash is paid once per warm function. The user is still read
# on every request, so a new password, a lost permission or a deletion holds at once. A proof holds
# for its own network only, or a guesser who has been told to wait could go on trying against it.
_verified: dict[str, dict[str, bytes]] = {}


def authenticate(name: str | None, password: str | None, address: str = "") -> User:
    if not name or not password:
        raise UnauthenticatedError("Authentication failed. A user name and password are required")
    try:
        name = user_name(name)
    except InvalidError:
        raise UnauthenticatedError(_REFUSAL) from None
    user, network = USERS.get(user_key(name)), network_of(address)
    stored = user.password_hash if user else None
    proof = hmac.digest(_PEPPER, f"{stored}:{password}".encode(), "sha256")
    if user and hmac.compare_digest(_verified.get(network, {}).get(name, b""), proof):
        return user
    if not _is_right(name, password, stored, network) or user is None:
        raise UnauthenticatedError(_REFUSAL)
    if len(_verified) >= MAX_ENTRIES:
        _verified.clear()
    _verified.setdefault(network, {})[name] = proof
    return user


def _is_right(name: str, password: str, stored: str | None, network: str) -> bool:
    """Makes the same calls, and takes as long, whether or not the user exists."""
    now, seen = clock.now(), Transaction()
    digest = hashlib.sha256(name.encode()).hexdigest()[:32]  # people type passwords as names
    here, everywhere = FailedLogins(digest, network, now), FailedLogins(digest, "", now)
    seen.prefetch((GUESSES, GUESSES.key(each)) for each in (here, everywhere))
    try:
        check_turn(_stored(seen, here), _stored(seen, everywhere), now)
    except TooManyGuessesError:
        if network in _verified:  # the proofs have just answered this guess: it must not be cheap
            check_password(name, password, stored)
        raise
    is_right, mark = check_password(name, password, stored)

    def count(transaction: Transaction, blank: FailedLogins) -> None:
        before = _stored(transaction, blank)
        if (after := before.after(mark, now)) != before:
            transaction.put(GUESSES, after)

    if not is_right:
        atomically(lambda transaction: count(transaction, here))
        # Every guesser writes this one, so a lost race is let go rather than waited out.
        total = Transaction()
        count(total, everywhere)
        total.commit()
    return is_right


def _stored(transaction: Transaction, blank: FailedLogins) -> FailedLogins:
    return transaction.get(GUESSES, GUESSES.key(blank)) or blank
