"""What toolkits wrap round a SOAP envelope, and the characters that they should have left out.

Each is known by its bytes, since a proxy may unpack a body and leave its header, or the reverse.
"""

import base64
import binascii
import quopri
import re
import zlib

from metergate.domain.errors import InvalidError, TooLargeError

MAX_PARTS = 20

_COMPRESSED = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_GZIP_OR_DEFLATE = 32 + zlib.MAX_WBITS
_BOUNDARY = re.compile(rb"(?:[^<\n]{0,200}\n){0,10}?(--[^\r\n<]{1,200})\r?\n")
_HEAD = re.compile(rb"[ \t]*\r?\n((?:[^\r\n]{1,2000}\r?\n){0,30})\r?\n")
_SOAP_TYPE = re.compile(r"content-type:\s*(?:application/(?:xop|soap)\+xml|text/xml)")
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.-]+)""")
_FORBIDDEN = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|&#(?:x0*([dD][89abAB][0-9a-fA-F]{2});&#x0*([dD][c-fC-F][0-9a-fA-F]{2})"
    r"|x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F]|[dD][89a-fA-F][0-9a-fA-F]{2}|[fF]{3}[efEF])"
    r"|0*(?:[0-8]|1[124-9]|2[0-9]|3[01]|6553[45]));",
    re.DOTALL,
)
_RAW_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_STAND_IN = "\x7f"
"""A control character that XML allows. Free text drops it, and an identifier is refused for it."""


def unpacked(data: bytes, charset: str | None, limit: int) -> tuple[bytes, str | None]:
    """The envelope's bytes and their charset, out of gzip, deflate and MTOM."""
    if data.startswith(_COMPRESSED):
        data = _inflated(data, limit)
    boundary = _BOUNDARY.match(data)
    return _root_part(data, boundary[1].rstrip()) if boundary else (data, charset)


def mended(text: str) -> str:
    """XML forbids most control characters, even as &#x1F;, but .NET writes them all the same."""
    text = _RAW_FORBIDDEN.sub(_STAND_IN, text.rstrip("\0"))
    return _FORBIDDEN.sub(_replacement, text) if "&#" in text else text


def _replacement(match: re.Match[str]) -> str:
    if match[1]:  # Axis writes a character past U+FFFF as its two UTF-16 halves
        return bytes.fromhex(match[1] + match[2]).decode("utf-16-be")
    return match[0] if match[0].startswith("<") else _STAND_IN


def _inflated(data: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(_GZIP_OR_DEFLATE)
    try:
        content = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise InvalidError("The gzip body is damaged") from None
    if len(content) > limit:
        raise TooLargeError(
            f"The gzip body unpacks to more than the limit of {limit:,} bytes. Send it in parts"
        )
    if not inflater.eof or inflater.unused_data.strip(b"\0\r\n"):
        raise InvalidError("The gzip body is cut short, or has more after its end")
    return content


def _root_part(data: bytes, boundary: bytes) -> tuple[bytes, str | None]:
    """Attachments are passed over: nothing that we read is binary."""
    for part in (b"\n" + data).split(b"\n" + boundary, MAX_PARTS + 1)[1 : MAX_PARTS + 1]:
        found = _HEAD.match(part)
        head = found[1].decode("latin-1").lower() if found else ""
        if found and _SOAP_TYPE.search(head):
            charset = _CHARSET.search(head)
            content = part[found.end() :].removesuffix(b"\r")
            return _decoded(content, head), charset[1] if charset else None
    raise InvalidError(
        f"The MTOM (multipart) body has no SOAP envelope among its first {MAX_PARTS} parts: "
        "none is application/xop+xml or text/xml"
    )


def _decoded(content: bytes, head: str) -> bytes:
    if re.search(r"transfer-encoding:\s*quoted-printable", head):
        return quopri.decodestring(content)
    try:
        is_base64 = re.search(r"transfer-encoding:\s*base64", head)
        return base64.b64decode(content) if is_base64 else content
    except binascii.Error:
        raise InvalidError("The MTOM (multipart) body's envelope is not valid base64") from None
