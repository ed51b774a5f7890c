"""Reading a posted form, with any file in it."""

import re
from urllib.parse import parse_qsl

from metergate.domain.errors import InvalidError
from metergate.web.http import Request

MAX_FIELDS = 120
_MAX_PLAIN_BYTES = 200_000

Files = dict[str, tuple[str, bytes]]
"""By field, the file's name and its content."""


def read_form(request: Request) -> tuple[dict[str, str], Files]:
    boundary = re.search(r'(?i)boundary="?([^";\s]+)', request.headers.get("content-type", ""))
    if boundary and request.content_type.startswith("multipart/form-data"):
        return _multipart(request.body(), boundary[1].encode(errors="replace"))
    text = request.body(_MAX_PLAIN_BYTES).decode(errors="replace")
    try:
        return dict(parse_qsl(text, keep_blank_values=True, max_num_fields=MAX_FIELDS)), {}
    except ValueError:
        raise _too_many() from None


def _multipart(body: bytes, boundary: bytes) -> tuple[dict[str, str], Files]:
    fields: dict[str, str] = {}
    files: Files = {}
    parts = (b"\r\n" + body).split(b"\r\n--" + boundary, MAX_FIELDS + 2)[1:-1]
    if len(parts) > MAX_FIELDS:
        raise _too_many()
    for part in parts:
        head, _, content = part.partition(b"\r\n\r\n")
        names = dict(re.findall(r'; (name|filename)="([^"]*)"', head.decode(errors="replace")))
        if "filename" in names:
            files[names.get("name", "")] = (names["filename"], content)
        else:
            fields[names.get("name", "")] = content.decode(errors="replace")
    return fields, files


def _too_many() -> InvalidError:
    return InvalidError(f"A form has at most {MAX_FIELDS} fields")
