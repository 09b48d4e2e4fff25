"""report.html: the answer, then the flow and the state, then the curves and the figures."""

from collections.abc import Sequence
from typing import Any

from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.answer import render_answer
from bcp_dolfinx.report.goals import baseline, goals, quantities
from bcp_dolfinx.report.markup import Html, document, illustration, image, section, table, tag
from bcp_dolfinx.report.numbers import number
from bcp_dolfinx.report.scenarios import render_scenarios
from bcp_dolfinx.report.style import Film, Picture
from bcp_dolfinx.report.variables import render_correlations

_TABLES = ("cost", "errors", "mesh", "seconds", "ranks", "versions")
_ANSWERS = ("sensors.png", "variables.png", "boundary-variables.png")  # where no flow is sought
_SEARCH = ("method", "iterations", "sweeps", "initial_cost", "gradient_ratio")


def render_page(
    run: SavedRun, film: Film | None, pictures: Sequence[Picture], notices: Sequence[str]
) -> str:
    ordered = sorted(pictures, key=lambda picture: files.PICTURES.index(picture.name))
    first = [one for one in ordered if one.name in _ANSWERS and not run.catalogue.has_control]
    can_play = film is not None and len(film.frames) > 1
    problem = (run.folder / files.PROBLEM).read_text("utf-8-sig")
    return document(
        run.folder,
        _setting(run),
        render_answer(run, notices),
        render_scenarios(run),
        *map(illustration, first),
        _player(film) if film else None,
        _first_scenario(run),
        *(tag("p.note", text) for text in run.summary.get("notes", [])),
        render_correlations(run),
        _quantities(run),
        *(
            illustration(picture)
            for picture in ordered
            if not (picture.is_in_film or picture in first)
        ),
        section(
            "Figures",
            tag("div.tables", *_figures(run)),
            tag("details", tag("summary", "The problem as solved"), tag("pre", problem)),
        ),
        player=can_play,
    )


def _setting(run: SavedRun) -> str:
    mesh, time, control = run.summary["mesh"], run.problem["time"], run.problem["control"]
    elements = "quadratic" if mesh.get("degree") == 2 else "linear"
    elements = (
        "spectral" if run.problem["mesh"].get("basis") == "spectral" else f"{elements} elements"
    )
    parts = [f"{mesh['dimension']}D, {elements}, {mesh['vertices']:,} nodes"]
    if run.catalogue.is_steady:
        parts.append("steady")
    else:
        scheme = "exponential" if elements == "spectral" else time["scheme"]
        parts.append(f"{time['steps']:,} {scheme} steps to t = {number(time['end'], 6)}")
    parts += ["periodic"] * time.get("periodic", False)
    parts += ["axisymmetric"] * run.problem["mesh"].get("axisymmetric", False)
    for key, plural in (("species", "species"), ("variable", "variables"), ("well", "wells")):
        if count := len(run.problem.get(key, [])):
            parts.append(f"{count} {plural if count > 1 else key}")
    if (kind := control["kind"]) != "none":
        parts.append(kind if kind == "actuators" else f"{kind} control")
    if "walls" in control and "boundary" not in run.summary:  # or else the sketch names them
        parts.append(f"{control['walls']} walls")
    if run.catalogue.every > 1 and not run.catalogue.is_steady:
        parts.append(f"fields saved every {run.catalogue.every} steps")
    return " · ".join(parts)


def _first_scenario(run: SavedRun) -> Html | None:
    if not (names := list(run.summary.get("scenarios", ()))):
        return None
    return tag("p.note", f"The fields, curves and balance are those of the scenario “{names[0]}”.")


def _player(film: Film) -> Html:
    last = len(film.frames) - 1
    frames = [
        image(content, "jpeg", alt=time, hidden=index != last)
        for index, (time, content) in enumerate(film.frames)
    ]
    controls = tag(
        "div.controls",
        tag("button", "Play", type="button"),
        tag("input", type="range", min="0", max=str(last), aria_label="time"),
        tag("output"),
        hidden=True,
    )
    figure = tag("figure", tag("div.frames", *frames), tag("figcaption", film.caption))
    return tag("section.player", tag("h2", film.title), controls if last else None, figure)


def _quantities(run: SavedRun) -> Html | None:
    """Those that the answer has left out."""
    answered = {measure.name for measure in goals(run)} | {*run.summary.get("requirements", ())}
    if not (others := [measure for measure in quantities(run) if measure.name not in answered]):
        return None
    head = ["name", "meaning", "value", f"with {baseline(run)}", "change"]
    rows = [
        [m.name, m.meaning, m.written(m.value), m.written(m.without), m.change()] for m in others
    ]
    width = 5 if "at_rest" in run.summary else 3
    return section("Other quantities", table(head[:width], [row[:width] for row in rows]))


def _figures(run: SavedRun) -> list[Html]:
    summary = run.summary
    groups = {
        f"{when} {name}": figures
        for name, ends in run.states.items()
        for when, figures in ends.items()
    }
    if summary["method"] != "none":
        groups["optimiser"] = {key: summary[key] for key in _SEARCH}
    groups |= {key: summary[key] for key in _TABLES if summary.get(key)}
    return [
        tag("div", tag("h3", title[0].upper() + title[1:]), tag("dl", *map(_pair, figures.items())))
        for title, figures in groups.items()
    ]


def _pair(item: tuple[str, Any]) -> Html:
    name, value = item
    text = number(value, 6) if value is None or isinstance(value, int | float) else str(value)
    return tag("div", tag("dt", name), tag("dd", text))
