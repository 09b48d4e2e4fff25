"""Reads a TOML file, whichever system or editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bcp_dolfinx.errors import InputError

from .messages import point_at
from .paths import PATH_KEYS
from .tables import REPEATED

MAX_FILE_BYTES = 256 * 1024

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_CODE_PAGE = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000\u200b\ufeff", " ")
)
_QUOTED_PATH = re.compile(rf"""\b(?:{"|".join(PATH_KEYS)})["']?[ \t]*=[ \t]*"[^"\n]*\"""")
_BACKSLASH = re.compile(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?')
# tomllib needs time and memory that grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}"""
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"the file is over the limit of {MAX_FILE_BYTES // 1024} KiB for a problem"
        )
    text = re.sub(r"\r+\n?", "\n", _decode(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise InputError("the file is empty")
    if "\0" in text:
        raise InputError("the file is not text; a problem is written in TOML")
    if _ENDLESS_KEY.search(text):
        raise InputError("the file has a dotted key that is nested too deeply")
    try:
        return _parse(text)
    except InputError:
        # Only now, since names and paths in a valid file may hold these characters on purpose.
        return _parse(text.translate(_TYPOGRAPHY))


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return _decode_strictly(data, encoding)
    if 0 in data[:2]:  # UTF-16 without its mark: a TOML file starts with an ASCII character
        return _decode_strictly(data, "utf-16-be" if data[0] == 0 else "utf-16-le")
    # Bytes that are not UTF-8 come from a legacy code page. If that is not the Western one,
    # comments do not mind, and a name or a path is reported as unknown.
    return data.decode("utf-8", errors="surrogateescape").translate(_WESTERN_CODE_PAGE)


def _decode_strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"the file is not text, or is damaged {encoding.upper()}") from None


def _parse(text: str) -> dict[str, Any]:
    text = _QUOTED_PATH.sub(_escape_separators, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except RecursionError:
        raise InputError("the file has brackets that are nested too deeply") from None
    except ValueError:
        raise InputError("the file has a number with too many digits") from None


def _escape_separators(path: re.Match[str]) -> str:
    r"""Keep TOML from reading the \t of "meshes\tank.msh" as a tab."""
    return _BACKSLASH.sub(lambda match: match[0] if match[1] else "\\\\", path[0])


def _explain(error: str, text: str) -> str:
    """Reword one of tomllib's messages, showing the place and the likely remedy."""
    cause, _, place = error.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+), column (\d+)", place)
    row, column = map(int, found.groups()) if found else (len(lines), len(lines[-1]) + 1)
    line = lines[min(row, len(lines)) - 1]
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        cause = "this key or table is given twice"
    cause = cause[:1].lower() + cause[1:]
    return (
        f"line {row} is not valid TOML: {cause}{_remedy(cause, line)}{point_at(line, column - 1)}"
    )


def _remedy(cause: str, line: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    if line.startswith("```"):
        return "; delete the lines of ``` that were pasted with the text"
    if "twice" in cause:
        name = next((name for name in REPEATED if f"[{name}]" in line), None)
        entry = "boundary condition" if name == "boundary" else name
        return f"; start each {entry} with [[{name}]]" if name else ""
    if re.match(r"[-+]?[0-9.]+,[0-9]", value):
        return "; write decimals with a point, and no separator between thousands"
    if re.search(r"(?<![\w.])(\.[0-9]|[0-9]+\.(?![0-9]))", value) and '"' not in value:
        return "; a decimal point needs a digit on each side, as in 0.5 or 1.0"
    if value.lower() in ("true", "false"):
        return f"; write {value.lower()}"
    if "\\" in value:
        return "; write paths with /, and formulas without LaTeX commands"
    if value and not re.search("[\"']", value) and not cause.startswith("unclosed"):
        return '; put words and formulas in quotes, as in "1/64"'
    return ""
