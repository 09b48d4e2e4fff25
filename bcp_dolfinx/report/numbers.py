"""Numbers as people write them."""

import math
from collections.abc import Sequence

ROUNDING = 1e-9  # relative variation that is not worth showing


def number(value: float | None, digits: int = 4) -> str:
    """3600, 86,400, 0.25 or 3.6e-7. The summary has None for what is not finite."""
    if value is None or not math.isfinite(value):
        return "not finite"
    if value and not 1e-4 <= abs(value) < 1e9:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    elif "e" in (text := f"{value + 0.0:.{digits}g}") or abs(value) >= 1e4:
        decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
        text = f"{value:{',' if abs(value) >= 1e4 else ''}.{decimals}f}"
        text = text.rstrip("0").rstrip(".") if decimals else text
    return text.replace("-", "−")


def among(value: float, low: float, high: float, digits: int = 3) -> str:
    """A number, with enough digits to place it in a range that may be narrow for its size."""
    size, width = max(abs(low), abs(high)), abs(high - low)
    extra = int(math.log10(max(size / width, 1))) if width > ROUNDING * size else 0
    return number(0.0 if abs(value) < 1e-12 * size else value, digits + extra)


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def percent(fraction: float) -> str:
    """Never rounds up to all of it."""
    return f"{among(100 * fraction, 100 * fraction, 100, 2)}%"
