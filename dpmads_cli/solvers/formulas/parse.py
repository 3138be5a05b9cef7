"""From the text of a formula to its tree. Every fault is a `FormulaError` with its place."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.formulas.tree import OF_MANY, OF_ONE, OF_TWO, Comparison, FormulaError, Node, require_a_value

LONGEST = 20_000  # characters
DEEPEST = 50  # brackets, functions, signs and powers inside one another

_RELATIONS = ("<=", ">=", "==", "<", ">")
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"}
_NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d]\w*"
_ADVICE = {
    "=": "write == for an equality, or <= or >=",
    "=<": "write <=",
    "=>": "write >=",
    "!=": "a constraint compares with <=, >=, <, > or ==",
    "%": "write a share as a number, such as 0.95",
    ",": "write decimals with a point, and each constraint as an entry of its own",
    **dict.fromkeys(("and", "&"), "write each constraint as an entry of its own"),
    **dict.fromkeys(("or", "|"), "for a or b, write min(a, b) <= 0, with each as an amount that is at most 0"),
}
_FUNCTIONS = OF_ONE | OF_TWO | OF_MANY


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse_formula(text: str, names: Mapping[str, Node]) -> Node:
    """A formula with no comparison. `names` has the node that each name stands for."""
    parser = _Parser(text, names)
    node = parser.side()
    if parser.next.text in _RELATIONS:
        raise FormulaError("is a comparison, which belongs in problem.constraints", parser.next.start)
    parser.finish()
    return node


def parse_comparisons(text: str, names: Mapping[str, Node]) -> list[Comparison]:
    """One comparison, or those of a chain such as `1 <= a - b <= 3`."""
    parser = _Parser(text, names)
    left, found = parser.side(), []
    while parser.next.text in _RELATIONS:
        relation, right = parser.take().text, parser.side()
        found.append(Comparison(left, relation, right, text))
        left = right
    parser.finish()
    if not found:
        raise FormulaError("compares nothing; add <=, >=, <, > or ==, and a limit", len(text))
    return found


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str, names: Mapping[str, Node]) -> None:
        if len(text) > LONGEST:
            raise FormulaError(f"has {len(text):,} characters, and the limit is {LONGEST:,}", LONGEST)
        self._names = names
        # A name such as "fill rate" is written as it is, and wins over any other reading.
        odd = [name for name in names if not re.fullmatch(f"{_NAME}|{_NUMBER}|\\W*", name)]
        named = "".join(rf"{re.escape(name)}(?!\w)|" for name in sorted(odd, key=len, reverse=True))
        pattern = rf"(?P<name>{named}{_NAME})|(?P<number>{_NUMBER})|(?P<sign>\*\*|[<>=!]=|=[<>]|\S)"
        tokens = [_Token(t.lastgroup or "", _SPELLINGS.get(t[0], t[0]), *t.span()) for t in re.finditer(pattern, text)]
        self._tokens = [_Token("end", "", len(text), len(text)), *reversed(tokens)]
        self._depth = 0

    @property
    def next(self) -> _Token:
        return self._tokens[-1]

    def take(self) -> _Token:
        return self._tokens.pop()

    def side(self) -> Node:
        node = self._sum()
        require_a_value(node, np.zeros((1, 0)))
        return node

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self._unexpected("an operator, such as *")

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _chain(self, operators: tuple[str, str], part: Callable[[], Node]) -> Node:
        parts, signs = [part()], ""
        while self.next.text in operators:
            signs += self.take().text
            parts.append(part())
        return Node("chain", tuple(parts), signs, start=parts[0].start, end=parts[-1].end) if signs else parts[0]

    def _signed(self) -> Node:
        if self._depth > DEEPEST:
            raise FormulaError(f"is nested more than {DEEPEST} levels deep, which is the limit", self.next.start)
        self._depth += 1
        if self.next.text in ("+", "-"):
            sign, node = self.take(), self._signed()
            node = (Node("negative", (node,), end=node.end) if sign.text == "-" else node)._replace(start=sign.start)
        else:
            node = self._atom()
            if self.next.text == "**":
                self.take()
                power = self._signed()
                node = Node("pow", (node, power), start=node.start, end=power.end)
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self.next.kind not in ("number", "name") and self.next.text != "(":
            raise self._unexpected("a number, a name or (")
        token = self.take()
        if token.kind == "number":
            return Node("number", number=float(token.text), start=token.start, end=token.end)
        if token.kind == "sign":
            return self._sum()._replace(start=token.start, end=self._close())
        if self.next.text == "(" and (token.text in _FUNCTIONS or token.text not in self._names):
            return self._call(token)
        node = self._names.get(token.text, Node("number", number=math.pi) if token.text == "pi" else None)
        if node is None:
            advice = _guess(token.text, self._names, "names")
            raise FormulaError(f'has the unknown name "{token.text[:60]}"; {advice}', token.start)
        return node._replace(start=token.start, end=token.end)

    def _call(self, name: _Token) -> Node:
        if name.text not in _FUNCTIONS:
            advice = _guess(name.text, _FUNCTIONS, "functions")
            raise FormulaError(f'has the unknown function "{name.text[:60]}"; {advice}', name.start)
        parts: list[Node] = []
        while not parts or self.next.text == ",":
            self.take()
            parts.append(self._sum())
        end, wanted = self._close(), "1" if name.text in OF_ONE else "2" if name.text in OF_TWO else "2 or more"
        if len(parts) < 2 if name.text in OF_MANY else len(parts) != int(wanted):
            raise FormulaError(f"gives {name.text}() {len(parts)} of its arguments, and it takes {wanted}", name.start)
        return Node(name.text, tuple(parts), start=name.start, end=end)

    def _close(self) -> int:
        if self.next.text != ")":
            raise self._unexpected("an operator or )")
        return self.take().end

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        found = "ends" if token.kind == "end" else f"has {token.text[:60]!r}"
        advice = f"; {_ADVICE[token.text]}" if token.text in _ADVICE else f" where it needs {wanted}"
        return FormulaError(found + advice, token.start)


def _guess(word: str, known: Mapping[str, object], noun: str) -> str:
    lowered = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word[:100].lower(), lowered, n=1, cutoff=0.7):
        return f'did you mean "{lowered[close[0]]}"?'
    return f"the {noun} are {', '.join(list(known)[:30])}" + ", ..." * (len(known) > 30)
