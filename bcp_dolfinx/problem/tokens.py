"""Splits a formula into numbers, names and symbols, reading pasted typography as ASCII."""

import re
import unicodedata
from typing import NamedTuple

from bcp_dolfinx.errors import InputError

from .messages import point_at

MAX_LENGTH = 10_000

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")

_STYLED = [*range(0xFF01, 0xFF5F), *range(0x1D400, 0x1D800)]  # full-width; italic or bold maths

# One character for one, so that positions still refer to the user's text.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")  # the minus sign and dashes
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2219\u2217", "*")  # the cross, dots and a star
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")  # spaces without width
    | {chr(code): unicodedata.normalize("NFKC", chr(code)) for code in _STYLED}
)
_SYNONYMS = {
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "π": "pi",
    "√": "sqrt",
}

_NAME = rf"(?!\d)[^\Wπ{_SUPERSCRIPTS}]+"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<exponent>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<symbol>\*\*|[<>=!]=|&&|\|\||[-+*/^(),<>≤≥≠&|]|(?:and|or|not)\b)
    |(?P<name>[π√]|{_NAME})
    |(?P<stray>\S)""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "write only the right-hand side, or == to compare",
    "%": "write mod(a, b) for a remainder, or 0.05 for 5%",
    ".": "write sin(x), not np.sin(x), and * or ^, not .* or .^",
    "[": "use round brackets, and x, y, z for the coordinates",
    "{": "use round brackets",
    "\\": "write pi and sin(x), without LaTeX commands",
    ";": "separate arguments with commas",
    "?": "write where(condition, a, b)",
}


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    position: int


def error_at(formula: str, position: int, message: str) -> InputError:
    return InputError(message + point_at(formula, position))


def is_name(text: str) -> bool:
    """Whether a formula would read this text as one name."""
    return text == text.translate(_TYPOGRAPHY) and re.fullmatch(_NAME, text) is not None


def names_in(value: object) -> set[str]:
    """The names that a formula uses, or all those in a table or a list. Other values have none."""
    if isinstance(value, dict | list):
        return set().union(*map(names_in, value.values() if isinstance(value, dict) else value))
    try:
        tokens = tokenize(value) if isinstance(value, str) else []
    except InputError:
        return set()
    return {token.text for token in tokens if token.kind == "name"}


def tokenize(formula: str) -> list[Token]:
    """The formula's tokens, closed by one of kind "end"."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"the formula has {len(formula)} characters; the limit is {MAX_LENGTH}")
    tokens = []
    for match in _TOKEN.finditer(formula.translate(_TYPOGRAPHY)):
        kind, text, position = str(match.lastgroup), match.group(), match.start()
        if kind == "stray":
            advice = f"; {_ADVICE[text]}" if text in _ADVICE else ""
            raise error_at(formula, position, f"unexpected character {text!r}{advice}")
        if kind == "exponent":
            tokens.append(Token("symbol", "^", position))
            kind, text = "number", text.translate(_LOWERED)
        tokens.append(Token(kind, _SYNONYMS.get(text, text), position))
    return [*tokens, Token("end", "", len(formula))]
