"""Flows that cannot be, as far as the coarse mesh shows. Nothing here is collective."""

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.flow.given import refuse_impossible
from bcp_dolfinx.physics.flow.moving import actuated, kinds_of_wall, moved
from bcp_dolfinx.physics.flow.openings import Shell, is_steady, refuse_trapped
from bcp_dolfinx.problem import Problem, names_of
from bcp_dolfinx.space.domain import Domain

_OUTLET = "give the fluid an outlet: a [[boundary]] entry with inflow and no velocity"


def has_flows(problem: Problem) -> bool:
    """Beside a control that is a velocity itself."""
    return bool(problem.flow.given("velocity", "model") or problem.actuator)


def refuse_impossible_flows(domain: Domain) -> None:
    if not has_flows(problem := domain.problem) or problem.flow.model == "darcy":
        return
    shell = Shell(domain)
    if problem.flow.velocity is not None:
        refuse_impossible(shell, "flow.velocity", problem.flow.velocity)
    for index, actuator in enumerate(problem.actuator):
        (name,) = actuator.given("velocity", "force")
        if not is_steady(domain, getattr(actuator, name)):
            raise InputError(
                f"actuator.{index}.{name}: must not change in time, since only the amplitude "
                "does. For a schedule to start from, give the actuator's initial."
            )
        if actuator.velocity is not None and not actuator.where:
            refuse_impossible(shell, f"actuator.{index}.velocity", actuator.velocity)
    of_background, of_control = kinds_of_wall(shell)
    closed = shell.closed(of_background == "open")[shell.pieces] & shell.of_boundary(
        domain.through_flow
    )
    for one in moved(shell):
        if names_of(one.velocity) and (one.facets & closed).any():
            raise InputError(
                f"{one.key}: depends on a variable, so what it brings in need not balance in a "
                f"closed vessel; {_OUTLET}"
            )
    known = [one for one in moved(shell) if not names_of(one.velocity)]
    refuse_trapped(shell, known, of_background == "open", f"Balance the two, or {_OUTLET}.")
    for jet in actuated(shell).values():
        remedy = (
            "The vessel is closed to this jet, which must therefore draw as much as it blows: "
            f"list both of its openings in where, or {_OUTLET} or wall."
        )
        refuse_trapped(shell, [jet], of_control == "open", remedy)
