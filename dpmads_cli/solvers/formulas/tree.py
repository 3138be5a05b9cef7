"""A parsed formula: its value, and its terms where it is linear."""

import operator
from collections.abc import Callable, Container, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dpmads_cli.solvers.protocol import Floats

OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "cbrt", "exp", "log", "log2", "log10", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "round", "sign")},
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "log1p": np.log1p,
    "expm1": np.expm1,
}
OF_TWO: dict[str, Callable[..., Any]] = {"pow": np.power, "atan2": np.arctan2}
OF_MANY: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_ARITHMETIC: dict[str, Callable[..., Any]] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": np.divide}
_FOLDED = OF_TWO | OF_MANY


class Node(NamedTuple):
    """`kind` is "number", "variable", "output", "negative", "chain", "python" or a function's name.

    A chain is a sum or a product: `signs` has the operator before each part but the first. `place` is that of a
    variable or an output. `start` and `end` are where the node stands in the text. A "python" node is the user's
    `function` of all the variables, which takes a row for each point.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    signs: str = ""
    number: float = 0.0
    place: int = 0
    start: int = 0
    end: int = 0
    function: Callable[[Floats], Floats] | None = None


ZERO, ONE = Node("number"), Node("number", number=1.0)


class Comparison(NamedTuple):
    """`left relation right`, somewhere in `text`."""

    left: Node
    relation: str
    right: Node
    text: str

    @property
    def gap(self) -> Node:
        """What is at most 0 where the comparison holds."""
        return Node("chain", (self.right, self.left) if ">" in self.relation else (self.left, self.right), "-")

    def __str__(self) -> str:
        if self.left.function:
            return self.text
        return f"{self.quote(self.left)} {self.relation} {self.quote(self.right)}"

    def quote(self, node: Node) -> str:
        return " ".join(self.text[node.start : node.end].split())


class FormulaError(ValueError):
    """A fault, at the character `start` of the formula, counted from 0."""

    def __init__(self, message: str, start: int) -> None:
        super().__init__(message)
        self.start = start


def walk(node: Node) -> Iterator[Node]:
    """Every node, each after its parts."""
    for part in node.parts:
        yield from walk(part)
    yield node


def places(node: Node, kind: str) -> set[int]:
    """The variables, or the outputs, that a formula uses."""
    return {each.place for each in walk(node) if each.kind == kind}


def evaluate(node: Node, x: Floats) -> Floats:
    """The value of a formula of variables at each row of `x`; not finite where it has none."""
    with np.errstate(all="ignore"):
        return np.asarray(np.zeros(len(x)) + _value(node, np.ascontiguousarray(x.T)))


def _value(node: Node, columns: Floats) -> Any:
    if node.kind == "number":
        return np.float64(node.number)
    if node.kind == "variable":
        return columns[node.place]
    if node.function:
        return node.function(columns.T)
    first, *others = [_value(part, columns) for part in node.parts]
    if node.kind == "chain":
        for sign, other in zip(node.signs, others, strict=True):
            first = _ARITHMETIC[sign](first, other)
        return first
    if node.kind == "negative":
        return -first
    return reduce(_FOLDED[node.kind], others, first) if others else OF_ONE[node.kind](first)


def require_a_value(node: Node, x: Floats, where: str = "") -> None:
    """Raise the first fault of arithmetic at the one point in `x`. Parts that hold an output are passed over."""

    def value(each: Node) -> float | None:
        parts = [value(part) for part in each.parts]
        for sign, part, number in zip(each.signs, each.parts[1:], parts[1:], strict=False):
            if sign == "/" and number == 0:
                raise FormulaError(f"divides by zero{where}", part.start)
        if each.kind == "output" or None in parts or (each.kind == "variable" and not x.size):
            return None
        known = each._replace(parts=tuple(Node("number", number=part or 0.0) for part in parts))
        if not np.isfinite(found := float(evaluate(known, x)[0])):
            raise FormulaError(f"has no finite value{where}", each.start)
        return found

    value(node)


def terms(node: Node, kind: str, unknowns: Container[int]) -> dict[int | None, Node]:
    """The coefficient of each unknown of this kind, and under None the rest. Raises where that is not all there is."""
    if node.kind == kind and node.place in unknowns:
        return {node.place: ONE}
    parts = [terms(part, kind, unknowns) for part in node.parts]
    varying = [at for at, part in enumerate(parts) if part.keys() != {None}]
    if not varying:
        return {None: node}
    if node.kind == "negative":
        return {key: Node("negative", (term,)) for key, term in parts[0].items()}
    if node.kind != "chain":
        name = "a power" if node.kind == "pow" else f"{node.kind}()"
        raise FormulaError(f"takes {name} of", node.start)
    if node.signs[0] in "+-":
        gathered: dict[int | None, list[tuple[str, Node]]] = {}
        for sign, part in zip("+" + node.signs, parts, strict=True):
            for key, term in part.items():
                gathered.setdefault(key, []).append((sign, term))
        return {
            key: Node("chain", (ZERO, *(term for _, term in found)), "".join(sign for sign, _ in found))
            for key, found in gathered.items()
        }
    at = varying[-1]
    if divides := [each for each in varying if ("*" + node.signs)[each] == "/"]:
        raise FormulaError("divides by", node.parts[divides[0]].start)
    if len(varying) > 1:
        raise FormulaError(f"multiplies an {kind} by", node.parts[at].start)
    before, after = node.parts[:at], node.parts[at + 1 :]
    return {key: node._replace(parts=(*before, term, *after)) for key, term in parts[at].items()}
