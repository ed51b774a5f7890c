"""The addresses that we call. One that two parsers might read differently is refused."""

import re
from ipaddress import IPv6Address, ip_address, ip_network
from urllib.parse import unquote, urlsplit

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown

MAX_URL_LENGTH = 2048

_PORTS = {"http": 80, "https": 443}
_CARRY_IPV4 = [ip_network(each) for each in ("::/96", "::ffff:0:0/96", "64:ff9b::/96")]
_HOST = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?|[0-9a-f]*:[0-9a-f:.]+")


@frozen
class Url:
    scheme: str
    host: str
    port: int
    path: str
    query: str

    @property
    def target(self) -> str:
        """What goes in the request line."""
        return f"{self.path}?{self.query}" if self.query else self.path

    @property
    def origin(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        port = "" if self.port == _PORTS[self.scheme] else f":{self.port}"
        return f"{self.scheme}://{host}{port}"

    def __str__(self) -> str:
        return self.origin + self.target

    def is_same(self, other: "Url") -> bool:
        return self.covers(other) and other.covers(self)

    def covers(self, other: "Url") -> bool:
        """Whether `other` is this address, or lies under it by whole path segments."""
        return (
            self.origin == other.origin
            and f"{other.path}/".startswith(self.path.rstrip("/") + "/")
            and self.query in ("", other.query)
        )


def parse_url(text: str) -> Url:
    text = text.strip()
    if re.match(r"[^/]*(//)?[^/]*@", text):  # not quoted, since it holds a password
        raise InvalidError("a URL must not hold a user name or a password")
    invalid = InvalidError(f"{shown(text)} is not a URL such as https://cis.example.com/multispeak")
    if len(text) > MAX_URL_LENGTH or re.search(r"[^!-~]|[\\#]", text):
        raise invalid
    try:
        parts = urlsplit(text)
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
    except (KeyError, ValueError):
        raise invalid from None
    host = parts.hostname or ""
    climbs = ".." in re.split(r"[/\\;]", unquote(unquote(parts.path)))
    if parts.scheme not in _PORTS or not port or not _HOST.fullmatch(host) or climbs:
        raise invalid
    return Url(parts.scheme, host, port, parts.path or "/", parts.query)


def is_internal(host: str) -> bool:
    """Whether a host is plainly not on the public internet. A name may still resolve to one."""
    host = host.rstrip(".").partition("%")[0]
    try:
        address = ip_address(host)
    except ValueError:
        # Resolvers also take 127.1, 0x7f000001 and 2130706433. No public name ends in a number.
        return bool(re.fullmatch(r"(.*\.)?(localhost|\d+|0x[0-9a-f]*)", host))
    if isinstance(address, IPv6Address):
        if any(address in carrier for carrier in _CARRY_IPV4):
            return is_internal(str(ip_address(int(address) % 2**32)))
        if address.sixtofour or address.is_site_local:
            return True
    return not address.is_global or address.is_multicast


def checked_url(text: str) -> str:
    parse_url(text)
    return text
