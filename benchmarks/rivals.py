"""This solver beside plain DOLFINx, dolfinx-adjoint and bare solves, on one core."""

from benchmarks.harness import check_agreement, measure, table

LABELS = {"gradient": "cost and gradient", "iteration": "CG iteration"}


def main() -> None:
    rows, by_ufl = [], []
    for level in (6, 7):
        ours, plain = (
            measure("ours.parts", level),
            measure("plain.parts", level, 3 if level == 6 else 1),
        )
        for costs in zip(ours["costs"], plain["costs"], strict=False):
            check_agreement("costs along the CG iterations", costs, 1e-6)
        rivals = [("plain DOLFINx", plain, "gradient"), ("plain DOLFINx", plain, "iteration")]
        if level == 6:
            ufl = measure("ours.parts", level, None, 3, "ufl")
            check_agreement("last costs", [ufl["costs"][3], plain["costs"][3]], 1e-6)
            for work, label in LABELS.items():
                times = 1e3 * ufl[work], 1e3 * plain[work]
                by_ufl.append([f"1/{2**level}", label, *times, ufl[work] / plain[work]])
            taped = measure("taped.parts", level, 2)
            check_agreement("initial costs", [ours["costs"][0], taped["costs"][0]], 1e-10)
            rivals.insert(0, ("dolfinx-adjoint", taped, "gradient"))
        for name, rival, work in rivals:
            times = 1e3 * ours[work], 1e3 * rival[work]
            rows.append([f"1/{2**level}", LABELS[work], name, *times, rival[work] / ours[work]])
    table(["h", "work", "rival", "ours, ms", "rival, ms", "ratio"], rows)
    table(["h", "work", '`kernels = "ufl"`, ms', "plain DOLFINx, ms", "ratio"], by_ufl)

    rows = []
    for level in (6, 7):
        floor = measure("ours.floors", level)
        sweep, bare = floor["sweep"], [floor["petsc"], floor["own"]]
        rows.append(
            [f"1/{2**level}", 1e3 * sweep, *(x for t in bare for x in (1e3 * t, sweep / t))]
        )
    header = ["h", "sweep, ms", "PETSc's Cholesky, ms", "ratio", "our factor, ms", "ratio"]
    table(header, rows)
