"""Numbers as people write them, with a decimal point or comma, and with or without thousands marks."""

import math
import re

_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](?P<decimals>\d+))?"
)
_ONE_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # as East Asian keyboards type
_PLAIN_SIGNS = str.maketrans(
    _FULL_WIDTH | {"\u2212": "-", "\u2019": "'"} | dict.fromkeys("\u00a0\u2007\u2009\u200a\u202f", " ")
)


def is_ambiguous(text: str) -> bool:
    """Whether the only mark may be one of thousands or of decimals, as in `1,250`."""
    return bool(_ONE_MARK.fullmatch(text.translate(_PLAIN_SIGNS)))


def parse_number(text: str) -> float:
    """Read `0,5`, `120,500.5`, `120.500,5` or `120 500,5`, and `1,250` as 1.25; raise ValueError otherwise."""
    plain = text if text.isascii() else text.translate(_PLAIN_SIGNS)
    if (found := _GROUPED.fullmatch(plain)) and not is_ambiguous(plain):
        plain = f"{found['whole'].replace(found['mark'], '')}.{found['decimals'] or 0}"
    try:
        value = float(plain.replace(",", ".").replace("_", "?"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is not a number. Write it like 120500.5, with no unit')
    return value
