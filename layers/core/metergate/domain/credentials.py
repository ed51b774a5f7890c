"""Passwords and device tokens. Only their hashes are ever stored."""

import hashlib
import hmac
import re
import secrets
from dataclasses import field

from metergate.domain.errors import InvalidError, UnauthenticatedError
from metergate.domain.frozen import frozen

PASSWORD_LENGTHS = range(12, 257)
SCRYPT_COST = (2**14, 8, 5)
"""N, r and p: one of OWASP's recommended settings, in 16 MB."""


def new_password() -> str:
    return secrets.token_hex(16)


def hash_password(password: str) -> str:
    password = password.strip()  # SOAP peers pad their values, so padding cannot be significant
    if len(password) not in PASSWORD_LENGTHS or not password.isprintable():
        raise InvalidError(
            f"a password must be {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} "
            "printable characters"
        )
    return _scrypt(password, secrets.token_bytes(16), *SCRYPT_COST)


def check_password(name: str, password: str, stored: str | None) -> tuple[bool, str]:
    """Whether it is right, and a mark by which to know the same attempt again.

    The mark is 16 bits of the slow hash: too few to recover a near miss from. An unknown user
    (`stored` is None) takes as long as a wrong password.
    """
    if stored is None:
        return False, _scrypt(password.strip(), name.encode(), *SCRYPT_COST)[-4:]
    _, n, r, p, salt, _ = stored.split("$")
    computed = _scrypt(password.strip(), bytes.fromhex(salt), int(n), int(r), int(p))
    return hmac.compare_digest(computed, stored), computed[-4:]


def _scrypt(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    digest = hashlib.scrypt(password.encode(), salt=salt, n=n, r=r, p=p, dklen=32)
    return f"scrypt${n}${r}${p}${salt.hex()}${digest.hex()}"


@frozen
class DeviceToken:
    """`TENANT.device.secret`. It names its own record, so checking it takes one read."""

    tenant: str
    device: str
    secret: str = field(repr=False)

    @classmethod
    def issue(cls, tenant: str, device: str) -> "DeviceToken":
        return cls(tenant, device, secrets.token_hex(16))

    @classmethod
    def parse(cls, text: str) -> "DeviceToken":
        parts = re.fullmatch(r"([\w-]{1,32})\.([\w-]{1,64})\.([0-9a-f]{32})", text.strip())
        if not parts:
            raise UnauthenticatedError("The device token is missing or malformed")
        return cls(*parts.groups())

    @property
    def text(self) -> str:
        return f"{self.tenant}.{self.device}.{self.secret}"

    @property
    def hash(self) -> str:
        # 128 random bits cannot be guessed, so a fast hash is enough.
        return hashlib.sha256(self.text.encode()).hexdigest()

    def matches(self, stored: str | None) -> bool:
        return stored is not None and hmac.compare_digest(self.hash, stored)
