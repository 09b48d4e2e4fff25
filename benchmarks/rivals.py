"""This solver beside plain DOLFINx, dolfinx-adjoint and bare solves, on one core."""

from benchmarks.harness import check_agreement, measure, table


def main() -> None:
    rows = []
    for level in (6, 7):
        ours, plain = measure("ours.parts", level), measure("plain.parts", level, 3)
        for costs in zip(ours["costs"], plain["costs"], strict=False):
            check_agreement("costs along the CG iterations", costs, 1e-6)
        rivals = [("plain DOLFINx", plain, "gradient"), ("plain DOLFINx", plain, "iteration")]
        if level == 6:
            taped = measure("taped.parts", level, 3)
            check_agreement("initial costs", [ours["costs"][0], taped["costs"][0]], 1e-10)
            rivals.insert(0, ("dolfinx-adjoint", taped, "gradient"))
        for name, rival, work in rivals:
            label = "cost and gradient" if work == "gradient" else "CG iteration"
            times = 1e3 * ours[work], 1e3 * rival[work]
            rows.append([f"1/{2**level}", label, name, *times, rival[work] / ours[work]])
    table(["h", "work", "rival", "ours, ms", "rival, ms", "ratio"], rows)

    rows = []
    for level in (6, 7):
        floor = measure("ours.floors", level)
        sweep, bare = floor["sweep"], [floor["petsc"], floor["own"]]
        rows.append(
            [f"1/{2**level}", 1e3 * sweep, *(x for t in bare for x in (1e3 * t, sweep / t))]
        )
    header = ["h", "sweep, ms", "PETSc's Cholesky, ms", "ratio", "our factor, ms", "ratio"]
    table(header, rows)
