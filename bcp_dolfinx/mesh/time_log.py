"""A column of a log, as a field of time alone."""

from collections.abc import Callable

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.file_names import choose
from bcp_dolfinx.mesh.formats.contents import Contents
from bcp_dolfinx.mesh.read import blaming
from bcp_dolfinx.problem import FileData

_ROUNDING = 1e-5  # of the run's length: times are often saved with few digits


class TimeLog:
    """Linear between its rows, and constant before the first and after the last.

    Attributes:
        times: of the rows that have a value, multiplied by the field's `scale`.
    """

    def __init__(self, field: FileData, contents: Contents) -> None:
        with blaming(field.path):
            name, (step,) = choose(contents.variables, field.name)
            rows = step.load()
            assert rows is not None
            known = ~np.isnan(rows.values).any(axis=1)
            self.times, self._values = field.scale * rows.points[known, 0], rows.values[known]
            if not known.any() or not np.isfinite(self._values).all():
                raise InputError(f"{name!r} has no values, or some that are not finite")
        self._subject, self._known = f"{name!r} in {field.path}", known

    def column(self, component: int | None) -> int | None:
        """Where a scalar or a vector's component is among the values. None means that it is 0."""
        width = self._values.shape[1]
        if (component is None) != (width == 1):
            raise InputError(f"{self._subject} is not a {'vector' if width == 1 else 'scalar'}")
        return (component or 0) if (component or 0) < width else None

    def at(self, targets: Floats, component: int | None = None) -> Callable[[float], Floats]:
        column = self.column(component)
        values = 0 * self.times if column is None else self._values[:, column].copy()
        return lambda t: np.full(len(targets), np.interp(t, self.times, values))

    def remarks(self, end: float) -> tuple[list[str], list[str]]:
        """Notices and doubts. It is a doubt to miss more of the run than one usual interval."""
        notices, doubts, first, last = [], list[str](), self.times[0], self.times[-1]
        if blank := np.count_nonzero(~self._known):
            notices.append(
                f"{self._subject} is blank in {blank} of {len(self._known)} rows, which are unused."
            )
        missed = max(first, end - last) - _ROUNDING * end
        usual = np.median(np.diff(self.times)) if len(self.times) > 1 else 0.0
        if missed > 0:
            (doubts if missed > min(usual, end / 10) else notices).append(
                f"{self._subject} is given from t = {first:g} to {last:g}, so it does not cover "
                f"the run, from 0 to {end:g}, and is held constant beyond. Add rows, or shorten "
                "the run; if its times are in other units, `scale` multiplies them."
            )
        return notices, doubts
