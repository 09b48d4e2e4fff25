"""HTML in which every text is escaped, unless it was built here."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from bcp_dolfinx.report.style import Picture

_HERE = Path(__file__).parent


class Html(str):
    """Text that is markup already."""


def join(*children: str | None) -> Html:
    return Html("".join(c if isinstance(c, Html) else escape(c) for c in children if c))


def tag(name: str, *children: str | None, **attributes: str | bool) -> Html:
    """`name` may carry classes, as in "p.warning"."""
    name, *classes = name.split(".")
    written = "".join(
        f" {key.replace('_', '-')}" + ("" if value is True else f'="{escape(value)}"')
        for key, value in ({"class": " ".join(classes)} | attributes).items()
        if value
    )
    end = "" if name in ("img", "input") else f"</{name}>"
    return Html(f"<{name}{written}>{join(*children)}{end}")


def image(content: bytes, kind: str, **attributes: str | bool) -> Html:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return tag("img", **attributes, src=source)


def section(title: str, *children: str | None) -> Html:
    return Html(tag("section", tag("h2", title), *children) + "\n")


def illustration(picture: Picture) -> Html:
    shown = image(picture.content, Path(picture.name).suffix[1:], alt=picture.title)
    return section(picture.title, tag("figure", shown, tag("figcaption", picture.caption)))


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    lines = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    return tag("div.scroll", tag("table", tag("tr", *(tag("th", cell) for cell in head)), *lines))


def document(folder: Path, setting: str, *body: str | None, player: bool = False) -> str:
    """A page that may load nothing, and run no script but the player's."""
    script = (_HERE / "player.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = Template((_HERE / "page.html").read_text("utf-8")).substitute(
        digest=digest,
        style=(_HERE / "page.css").read_text("utf-8"),
        name=escape(folder.resolve().name),
        setting=escape(setting),
        body=join(*body),
        script=tag("script", Html(script)) if player else "",
    )
    return page.encode(errors="replace").decode()  # a folder's name need not be UTF-8
