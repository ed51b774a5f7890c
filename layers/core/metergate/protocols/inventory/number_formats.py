"""A workbook's number formats, as far as they make an identifier out of a whole number."""

import re

_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|.', re.DOTALL | re.IGNORECASE)
_PLACES = ("0", "#", "?")


def formatted(number: int, number_format: str) -> str | None:
    """The number with the zeros, prefix and dashes that its format shows. None if unclear.

    A format for amounts, with separators, decimals or an exponent, leaves the plain number.
    """
    tokens = _TOKEN.findall(number_format)
    if any(re.match(r"\[[<>=]", token) for token in tokens) or "%" in tokens:
        return None
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    tokens = ["#" if token.casefold() in ("general", "@") else token for token in tokens]
    places = [at for at, token in enumerate(tokens) if token in _PLACES]
    if number < 0 or not places or {".", ",", "/"} & set(tokens):
        return str(number)
    if re.search(r"[0#][Ee][+-]", "".join(tokens)):
        return str(number)
    digits, parts = str(number), []
    for at in reversed(range(len(tokens))):
        if at not in places:
            parts.append(_literal(tokens[at]))
            continue
        taken = digits if at == places[0] else digits[-1:]
        digits = digits.removesuffix(taken)
        parts.append(taken or ("0" if tokens[at] == "0" else ""))
    return "".join(reversed(parts))


def _literal(token: str) -> str:
    if len(token) > 1 and token[0] in "_*[":  # spacing, a fill, a colour or a locale
        return ""
    return token[1:] if token[0] == "\\" else token.strip('"')
