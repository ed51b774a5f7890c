"""Undoing what a spreadsheet or a database has done to a value, where that is certain."""

import re
from decimal import Decimal

from metergate.domain.errors import InvalidError
from metergate.domain.text import shown
from metergate.protocols.inventory.sheets import DateCell, Unreadable, Verbatim

_FREE_TEXT = {"customer_name", "first_name", "last_name", "address1", "address2", "city"}
_FACTORS = {"multiplier", "demand_multiplier"}
MAY_HOLD_COMMAS = _FREE_TEXT | _FACTORS
_NULL = re.compile(r"NULL|\\N|(?i:[(<\[]null[)>\]]|#?n/a|<na>)|NaN|nan|NaT|[-?\u2013\u2014]+")
_NULL_WORD = re.compile(r"null|none|nil|na|nan|undefined|unknown|tbd|\(blank\)|\.", re.IGNORECASE)
"""These can be somebody's name."""
_ERROR = re.compile(r"#([^\d\s]{3,12}0?[!?]|(?i:error|deleted)|NV|N/[BD]|#+)|Err:\d+")
"""Each language has its own: #REF! is #BEZUG! in German."""
_KEYS = {"meter_no", "transponder_id", "service_location"}
_AS_WRITTEN = {"since", "time_zone", "has_switch", "protected"}
_AMOUNT = re.compile(r"-?[$€£¥] ?[\d.,]+|[\d.,]+ ?[%€]|\([\d.,]+\)|-[\d.,]+|\d+,\d+")
_FRACTION = re.compile(r"(0|[1-9]\d*)\.\d+")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MONTH = (
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
    "|mrz|mär|mai|okt|dez|ene|abr|ago|dic|janv|févr|mars|avr|juin|juil|août|sept|déc)"
)
_DATE = re.compile(
    rf"\d\d?(-|\. ?){_MONTH}(-\d{{2,4}})?|{_MONTH}-\d\d|\d\d?/\d\d?/\d\d(\d\d)?( .*)?"
    r"|(19|20)\d\d/[01]?\d/[0-3]?\d|\d\d?:\d\d:\d\d( [AP]M)?"
    r"|\d\d?\.\d\d?\.\d{4}|(19|20)\d\d-[01]\d-[0-3]\d([ T]\d\d:.*)?",
    re.IGNORECASE,
)
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?e\+?(\d{1,3})", re.IGNORECASE)
_SERVICES = {
    code: service
    for service, codes in {
        "Electric": "e el ele elec elect electric electrical electricity",
        "Gas": "g ga gas ng natgas naturalgas",
        "Water": "w wa wat wt wtr water",
    }.items()
    for code in codes.split()
}


def cleaned(field: str, cell: str) -> str | None:
    """The value that was meant, or None for a cell that stands for no value."""
    if isinstance(cell, Unreadable):
        raise InvalidError(cell)
    if isinstance(cell, DateCell) and field != "since":
        raise InvalidError(f"the cell holds a date ({cell[:10]}); format the column as text")
    if isinstance(cell, Verbatim | DateCell):
        return str(cell)
    if _ERROR.fullmatch(cell) or cell[0] == "=" or (cell == "#N/A" and field in _FACTORS):
        raise InvalidError(f"{shown(cell)} is a spreadsheet's error or formula, and not a value")
    if _NULL.fullmatch(cell) or (field not in _FREE_TEXT and _NULL_WORD.fullmatch(cell)):
        if field == "meter_no":
            raise InvalidError(f"{shown(cell)} stands for no value")
        return None
    if field in _FREE_TEXT:
        return " ".join(cell.split())
    cell = cell.translate(_FULL_WIDTH)
    if field in _FACTORS:
        return _factor(cell)
    if field == "service_type":
        return _SERVICES.get(re.sub(r"[\W_]", "", cell).casefold(), cell)
    text = cell if field in _AS_WRITTEN else _identifier(cell)
    return _key(field, text) if field in _KEYS else text


def _key(field: str, text: str) -> str:
    """An identifier that readings are filed by."""
    if text == "0":
        raise _doubt(text, "is what a formula or a database writes for no value")
    if _AMOUNT.fullmatch(text) or (field == "meter_no" and _FRACTION.fullmatch(text)):
        raise _doubt(text, "looks like an amount")
    if re.search("[\u2010-\u2015\u2212]", text):
        raise _doubt(text, "has a dash that is not the keyboard's")
    return text


def _identifier(cell: str) -> str:
    # An apostrophe keeps a spreadsheet from dropping zeros, and SQL quotes text with two.
    text = re.sub("^['\u2019`](.*?)['\u2019]?$", r"\1", cell).strip()
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+|[1-9]\d{0,2},000", text):
        raise _doubt(text, "may or may not have thousands separators")
    if whole := re.fullmatch(r"(\d+)[.,]0+", text):
        text = whole[1]
    elif grouped := re.fullmatch(r"([1-9]\d{0,2}(?:[,' \u2019]\d{3})+)(\.0+)?", text):
        text = re.sub(r"\D", "", grouped[1])
    elif scientific := _SCIENTIFIC.fullmatch(text):
        first, fraction, exponent = scientific.groups("")
        if not fraction or len(fraction) < int(exponent) or fraction[int(exponent) :].strip("0"):
            raise _doubt(text, "has been rounded by a spreadsheet")
        text = first + fraction[: int(exponent)]  # every digit is there
    if _DATE.fullmatch(text):
        raise _doubt(text, "looks like a date")
    if re.fullmatch(r"[1-9]\d{14}00+", text):
        raise _doubt(text, "has lost all but 15 digits to a spreadsheet")
    if re.search("[\"\ufffd]|^b'", text) or re.fullmatch("TRUE|FALSE|True|False", text):
        raise _doubt(text, "has been garbled")
    return text


def _doubt(text: str, why: str) -> InvalidError:
    return InvalidError(
        f'{shown(text)} {why}. Export the column as text, or if it is right, write it as ="..."'
    )


def _factor(cell: str) -> str:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        thousands, decimal = re.sub(r"\D", "", cell), Decimal(cell.replace(",", ".")).normalize()
        raise InvalidError(f"{shown(cell)} could be {thousands} or {decimal:f}. Write one of those")
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", cell):
        return cell.replace(",", "")
    return cell.replace(",", ".")
