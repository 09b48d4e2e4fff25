"""The pieces that messages about bad input are made of."""

import difflib
import reprlib
from collections.abc import Iterable, Sequence

from bcp_dolfinx.errors import InputError

MAX_ERRORS_SHOWN = 30
CONTEXT = 40  # characters shown on each side of a faulty place

_brief = reprlib.Repr(maxstring=60, maxother=60, maxlevel=2)


def shown(value: object) -> str:
    """A user's value, short enough to quote."""
    if isinstance(value, int) and value.bit_length() > 1024:
        return "a huge integer"  # repr() refuses the longest ones
    return _brief.repr(value)


def printable(text: str) -> str:
    """The text with a blank for each character that a terminal would not show as one."""
    return "".join(character if character.isprintable() else " " for character in text)


def point_at(text: str, position: int) -> str:
    """Two further lines for a message: an excerpt of the text, and a caret under the position."""
    start, stop = max(0, position - CONTEXT), position + CONTEXT
    before = ("..." if start else "") + text[start:position]
    after = text[position:stop] + ("..." if stop < len(text) else "")
    return f"\n    {printable(before + after)}\n    {' ' * len(before)}^"


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A clause that offers the nearest valid word, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word[:100].lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def is_full(errors: Sequence[str]) -> bool:
    """Whether to stop checking: further errors would go unshown, and suggestions are slow."""
    return len(errors) > MAX_ERRORS_SHOWN


def report(errors: Sequence[str]) -> InputError:
    """One exception that lists all the errors."""
    if len(errors) == 1:
        return InputError(errors[0])
    lines = [error.replace("\n", "\n  ") for error in errors[:MAX_ERRORS_SHOWN]]
    count = f"more than {MAX_ERRORS_SHOWN}" if is_full(errors) else len(errors)
    return InputError("\n  ".join([f"{count} errors", *lines]))
