"""Numbers as people write them: 1,234.5 or 1.234,5, $12.50, 70% and 500k."""

from __future__ import annotations

import re
from typing import NamedTuple

POINT, COMMA = "point", "comma"
EITHER = "either"  # 30.000 and 30,000 are numbers under both decimal marks, but different ones

GROUP_SPACES = " '\u00a0\u202f\u2009\u2019"  # what may stand between thousands under either mark
GROUP_MARK = {POINT: ",", COMMA: "."}
_INDIAN_GROUPS = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # 12,34,567


def _digits(decimal: str, group: str, other_grouping: str = "") -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{GROUP_SPACES}][0-9]{{3}})+{other_grouping})"
    return f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


# An unsigned number under each decimal mark. Python's and Arrow's engines both take these patterns.
DIGITS = {POINT: _digits(".", ",", _INDIAN_GROUPS), COMMA: _digits(",", ".")}

_SYMBOLS = "$€£¥₹₩₽₺₪₫฿₴₦₱"
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|kr|zł|Kč|円|元"
_CURRENCY = f"[A-Z]{{0,2}}[{_SYMBOLS}]|{_CODES}"
_POWERS = {"%": -2, "k": 3, "K": 3, "m": 6, "M": 6, "B": 9, "bn": 9}
_DECORATED = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<before>{_CURRENCY})\s?(?P<late_sign>-?))?"
    rf"(?P<digits>[0-9.,](?:[0-9.,{GROUP_SPACES}]*[0-9.,])?(?:[eE][-+]?[0-9]{{1,4}})?)"
    rf"(?:\s?(?P<power>{'|'.join(_POWERS)}))?(?:\s?(?P<after>{_CURRENCY}))?"
)
_IS_DIGITS = {mark: re.compile(pattern).fullmatch for mark, pattern in DIGITS.items()}
_TO_PYTHON = {
    POINT: str.maketrans("", "", "," + GROUP_SPACES),
    COMMA: str.maketrans(",", ".", "." + GROUP_SPACES),
}
# The typographic minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-", 0xFFE5: "¥", **{code + 0xFEE0: chr(code) for code in range(33, 127)}}
# The usual case, which needs none of the above. Three decimals might be thousands.
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]*)(\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_CODE = re.compile(r"\+.*|-?0[0-9].*|[0-9]+[eE][0-9]+")
# A number with no unit and no mark between thousands, which is a number even among codes.
is_bare_number = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?").fullmatch


class Number(NamedTuple):
    size: float  # an int where it is written as one, so that long account numbers stay exact
    currency: str = ""
    mark: str | None = None  # the decimal mark that the spelling shows, or EITHER
    is_code: bool = False  # 007, +44 and 1e5 have a size, but people do not equate them with it


def read_number(text: str, decimal: str = POINT) -> Number | None:
    """The number that a text spells, if any. `decimal` decides only where it reads both ways."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if plain := _PLAIN.fullmatch(text):
        return Number(float(text), "", POINT) if plain[1] else Number(_size(text, 0))
    found = _DECORATED.fullmatch(text)
    if found is None:
        return None
    sign, before, late_sign, digits, power, after = found.groups("")
    as_point, as_comma = _IS_DIGITS[POINT](digits), _IS_DIGITS[COMMA](digits)
    if not (as_point or as_comma) or (before and after) or (sign and late_sign):
        return None
    if as_point and as_comma:
        mark = EITHER if "." in digits or "," in digits else None
    else:
        mark = decimal = POINT if as_point else COMMA
    size = _size(sign + late_sign + digits.translate(_TO_PYTHON[decimal]), _POWERS.get(power, 0))
    return Number(size, before or after, mark, _CODE.fullmatch(text) is not None)


def _size(plain: str, power: int) -> float:
    """Scales by moving the exponent, so that 7% is exactly the float 0.07."""
    if power:
        mantissa, _, exponent = plain.lower().partition("e")
        return float(f"{mantissa}e{int(exponent or 0) + power}")
    try:
        return float(plain) if "." in plain else int(plain)
    except ValueError:  # an exponent, or more digits than Python turns into an int
        return float(plain)
