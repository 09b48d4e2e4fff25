"""Takes the steps of a parsed formula apart."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce

from .parser import Step
from .vocabulary import COORDINATES, FUNCTIONS

MAX_TERMS = 32

type _Sum = list[tuple[int, int]]  # of products: a step in time, and a step in space


def dependents(steps: Sequence[Step], variables: Collection[str]) -> set[int]:
    """The indices of the steps whose values depend on any of the variables."""
    found: set[int] = set()
    for index, step in enumerate(steps):
        if step.operation in variables or not found.isdisjoint(step.operands):
            found.add(index)
    return found


def needed_for(steps: Sequence[Step], result: int) -> tuple[Step, ...]:
    """The steps that compute this one, numbered anew."""
    needed, pending = {result}, [result]
    while pending:
        fresh = set(steps[pending.pop()].operands) - needed
        needed |= fresh
        pending += fresh
    place = {old: new for new, old in enumerate(sorted(needed))}
    return tuple(
        steps[old]._replace(operands=tuple(place[i] for i in steps[old].operands)) for old in place
    )


def summands(steps: Sequence[Step]) -> list[tuple[Step, ...]]:
    """The steps of each top-level term, with its sign."""
    terms: list[tuple[Step, ...]] = []
    pending = [(len(steps) - 1, False)]
    while pending:
        index, is_negated = pending.pop()
        operation, operands, number = steps[index]
        if operation == "negate":
            pending.append((operands[0], not is_negated))
        elif operation in ("+", "-"):
            pending += [(operands[1], is_negated != (operation == "-")), (operands[0], is_negated)]
        elif operation == "number":
            terms.append((Step("number", value=-number if is_negated else number),))
        else:
            term = needed_for(steps, index)
            terms.append((*term, Step("negate", (len(term) - 1,))) if is_negated else term)
    return terms


def added(terms: Iterable[Sequence[Step]]) -> tuple[Step, ...]:
    """The steps of the sum, in which the terms share their common subexpressions."""
    steps: list[Step] = []
    index_of: dict[str, int] = {}

    def record(step: Step) -> int:
        if (index := index_of.setdefault(repr(step), len(steps))) == len(steps):
            steps.append(step)
        return index

    constant, results = 0.0, []
    for term in terms:
        if term[-1].operation == "number":
            constant += term[-1].value
            continue
        place: list[int] = []
        for step in term:
            place.append(record(step._replace(operands=tuple(place[i] for i in step.operands))))
        results.append(place[-1])
    if constant or not results:
        results.append(record(Step("number", value=constant)))
    return needed_for(steps, reduce(lambda a, b: record(Step("+", (a, b))), results))


def spelled_out(steps: Sequence[Step]) -> str:
    """A text that means these steps."""
    texts: list[str] = []
    for operation, operands, number in steps:
        inner = [texts[index] for index in operands]
        if operation == "number":
            texts.append(f"({number})" if str(number).startswith("-") else str(number))
        elif operation in FUNCTIONS:
            texts.append(f"{operation}({', '.join(inner)})")
        elif len(inner) == 1:
            texts.append(f"({'-' if operation == 'negate' else 'not '}{inner[0]})")
        else:
            texts.append(f"({inner[0]} {operation} {inner[1]})" if inner else operation)
    return texts[-1]


def separate(steps: Sequence[Step]) -> list[tuple[tuple[Step, ...], tuple[Step, ...]]] | None:
    """Pairs of steps in time and in space, whose products add up to the formula."""
    work = _Separation(steps)
    in_time, in_space = dependents(steps, ["t"]), dependents(steps, COORDINATES)
    sums: list[_Sum] = []
    for index, step in enumerate(steps):
        if index not in in_time:
            sums.append([(work.one, index)])
        elif index not in in_space:
            sums.append([(index, work.one)])
        elif terms := work.expand(step.operation, [sums[i] for i in step.operands]):
            sums.append(terms)
        else:
            return None
    return [(needed_for(work.steps, a), needed_for(work.steps, b)) for a, b in sums[-1]]


class _Separation:
    """Arithmetic on sums of products, which adds steps to those of the formula."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps, self.one = [*steps, Step("number", value=1.0)], len(steps)
        self._index_of = {step: index for index, step in enumerate(steps) if step.operands}

    def expand(self, operation: str, operands: list[_Sum]) -> _Sum | None:
        match operation, operands:
            case "negate", [a]:
                terms = self._negated(a)
            case "+", [a, b]:
                terms = a + b
            case "-", [a, b]:
                terms = a + self._negated(b)
            case ("*", [a, b]) | ("/", [a, [_] as b]) | ("and", [[_] as a, [_] as b]):
                terms = [
                    (self._apply(operation, s, t), self._apply(operation, x, y))
                    for s, x in a
                    for t, y in b
                ]
            case _:
                return None
        by_time: dict[int, int] = {}
        for time, space in terms:
            by_time[time] = self._apply("+", by_time[time], space) if time in by_time else space
        return list(by_time.items()) if len(by_time) <= MAX_TERMS else None

    def _negated(self, terms: _Sum) -> _Sum:
        return [(time, self._apply("negate", space)) for time, space in terms]

    def _apply(self, operation: str, *operands: int) -> int:
        if operation in ("*", "/") and operands[1] == self.one:
            return operands[0]
        if operation == "*" and operands[0] == self.one:
            return operands[1]
        step = Step(operation, operands)
        if step not in self._index_of:
            self._index_of[step] = len(self.steps)
            self.steps.append(step)
        return self._index_of[step]
