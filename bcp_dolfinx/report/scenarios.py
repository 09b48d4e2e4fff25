"""The scenarios of a run, side by side."""

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.answer import verdict_badge
from bcp_dolfinx.report.charts import charts, finish, level, png
from bcp_dolfinx.report.goals import baseline
from bcp_dolfinx.report.markup import Html, section, table, tag
from bcp_dolfinx.report.numbers import number
from bcp_dolfinx.report.style import BLUE, MUTED, Picture, shorten


def render_scenarios(run: SavedRun) -> Html | None:
    if not (scenarios := run.summary.get("scenarios")):
        return None
    settings = {one["name"]: one.get("parameters", {}) for one in run.problem["scenario"]}
    names, is_mean = list(run.summary["quantities"]), run.problem["cost"].get("over") != "worst"
    rows = [
        [
            name,
            ", ".join(f"{key} = {value}" for key, value in settings[name].items()),
            *[number(one["weight"])] * is_mean,
            *(number(value, 5) for value in (one["cost"], *map(one["quantities"].get, names))),
            verdict_badge(one.get("check", {})),
        ]
        for name, one in scenarios.items()
    ]
    head = ["", "parameters", *["weight"] * is_mean, "cost", *names, "check"]
    remark = (
        f"One control serves them all, and the cost is {'their mean' if is_mean else 'the worst'}. "
        "Each has a result of its own in the subfolder of its name, which --report draws."
    )
    return section("Scenarios", table(head, rows), tag("small", remark))


def draw_scenarios(run: SavedRun) -> Picture | None:
    if not (scenarios := run.summary.get("scenarios")):
        return None
    cases, names = list(scenarios.values()), list(run.summary["quantities"])
    figure, grid = charts(1 + len(names))
    for axes, name in zip(grid, [None, *names], strict=True):
        sets = [(cases, "o", BLUE, "")]
        if all("at_rest" in case for case in cases):
            sets.append(([case["at_rest"] for case in cases], "D", MUTED, baseline(run)))
        for figures, marker, colour, label in sets:
            values = [one["quantities"][name] if name else one["cost"] for one in figures]
            axes.plot(values, marker, color=colour, markersize=6, label=label)
        if name in run.summary.get("requirements", {}):
            level(axes, run.summary["limits"][name]["limit"], "bound")
        labels = [shorten(label, max(36 // len(cases), 3)) for label in scenarios]
        axes.set_xticks(range(len(cases)), labels)
        axes.set_xlim(-0.5, len(cases) - 0.5)
        finish(axes, name or "cost", "")
    caption = "The cost and each quantity, in each scenario."
    return Picture("scenarios.png", "Scenarios compared", caption, png(figure))
