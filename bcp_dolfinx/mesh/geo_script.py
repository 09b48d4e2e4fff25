"""A Gmsh script, reduced to what describes a shape.

A .geo file is a program, which can run commands and write files. Gmsh is given only the text that
has been checked here, with what it includes put in place.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import decode

_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"[^"]*"|'[^']*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|.""",
    re.DOTALL | re.ASCII,
)
_REFUSED = {
    **dict.fromkeys(
        ["System", "SystemCall", "NonBlockingSystemCall", "OnelabRun", "ExternalProcess"],
        "runs a command",
    ),
    **dict.fromkeys(["StringToName", "S2N", "Plugin"], "can run anything"),
    **dict.fromkeys(["CreateDir", "DeleteFile", "RenameFile"], "changes files"),
    "MergeWithBoundingBox": "reads a file that cannot be checked",
}
# Statements for the window or for output. Many scripts end with some, and they are left out.
_SKIPPED = ("Save", "Print", "Printf", "Exit", "Abort", "Sleep", "Draw", "General", "Solver")
_BEFORE_A_STATEMENT = (";", ")", "}", "Else", "EndIf", "EndFor", "Return")
_READING = ("Include", "Merge", "ShapeFromFile")
_SHAPE_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs", ".stl")
_LONGEST_STRING = 1000  # Gmsh takes what follows its 1024th byte for code
_DEEPEST = 20


@dataclass
class Script:
    """The checked text, and the files of shapes that it reads."""

    text: str = ""
    shapes: list[Path] = field(default_factory=list)


def checked_script(path: Path) -> Script:
    """Raises an InputError if the script, or one that it includes, could do more than draw."""
    script = Script()
    tokens = list(_tokens(path, script.shapes, 0))
    # Gmsh skips a block by searching for the word that ends it, also within strings.
    ends = "EndIf|EndFor|Else" + ("|Return" if {"Macro", "Function"} & set(tokens) else "")
    for token in tokens:
        if token[0] in "\"'" and (word := re.search(ends, token)):
            raise InputError(f"the string {token} holds {word[0]}, which Gmsh may take for code")
    script.text = "".join(tokens) + "\n"
    return script


def _tokens(path: Path, shapes: list[Path], depth: int) -> Iterator[str]:
    if depth > _DEEPEST:
        raise InputError(f"{path.name} includes itself")
    text = decode(path.read_bytes())
    previous, reading, is_skipping = ";", "", False
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.isspace() or token.startswith(("//", "/*")):
            yield "\n" * token.count("\n") or " "
            continue
        if fault := _fault(token, previous, reading):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line} of {path.name}: {fault}. Take it out; or, if you trust the script, "
                "mesh it with Gmsh yourself and name the .msh file"
            )
        if is_skipping or token in _SKIPPED:
            is_skipping = token != ";"
        elif token in _READING:
            reading = token
        elif reading and token != "(":
            named = path.parent / token[1:-1]
            if named.suffix.lower() == ".geo" and reading != "ShapeFromFile":
                yield from (*_tokens(named, shapes, depth + 1), "\n")
                is_skipping = True
            else:
                shapes.append(_shape_file(named))
                yield from (reading, "(" if reading == "ShapeFromFile" else " ", f'"{shapes[-1]}"')
            reading = ""
        elif not reading:
            yield token
        previous = token


def _fault(token: str, previous: str, reading: str) -> str | None:
    is_string = token[0] in "\"'"
    if token in _REFUSED:
        return f"{token} {_REFUSED[token]}, which a mesh may not"
    if token in _SKIPPED and previous not in _BEFORE_A_STATEMENT:
        return f"{token} is allowed only at the start of a statement"
    if "\0" in token or (is_string and not 2 <= len(token.encode()) <= _LONGEST_STRING):
        return "a string is not closed, or is too long"
    if reading and token != "(":
        suffixes = (".geo",) if reading == "Include" else (".geo", *_SHAPE_SUFFIXES)
        if not (is_string and token[1:-1].lower().endswith(suffixes)):
            return f"{reading} needs a name in quotes that ends in {', '.join(suffixes)}"
    return None


def _shape_file(path: Path) -> Path:
    path = path.absolute()
    if '"' in str(path) or len(bytes(path)) > _LONGEST_STRING or path.suffix.lower() == ".geo":
        raise InputError(f"Gmsh cannot read a shape from {path}")
    if (options := path.with_name(f"{path.name}.opt")).exists():
        raise InputError(f"Gmsh would run {options} as a script: move it away")
    return path
