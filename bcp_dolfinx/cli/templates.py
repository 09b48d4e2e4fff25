"""The problem files that `--new` prints."""

from pathlib import Path

from bcp_dolfinx.errors import InputError

_FOLDER = Path(__file__).parents[1] / "templates"


def template_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def template(name: str) -> str:
    names = template_names()
    if (stem := name.lower().removesuffix(".toml")) not in names:
        raise InputError(f"--new: there is no template {name!r}. There are: {', '.join(names)}")
    return (_FOLDER / f"{stem}.toml").read_text("utf-8")
