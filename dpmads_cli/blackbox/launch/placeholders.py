"""Find the placeholders in a command or a template once, and fill them in for each call."""

import difflib
import re
from collections.abc import Sequence

from dpmads_cli.blackbox.call import Call
from dpmads_cli.blackbox.launch import shell

_PRECISION = ("sigma", "draws", "seed")
_PATHS = ("x_file", "config_dir")
_BRACES = re.compile(r"(?<!\$)(?:\{\{(?P<escaped>[^{}\n]{1,80})\}\}|\{(?P<name>[^{}\n]{1,80})\})")
_DECORATED_NAME = re.compile(r"\s*(\w+(?:-\w+)?(?:\[[0-9]+\])?)\s*(?:![rs]|:[<>^+0-9.]*[defgEG]?)?\s*")
_INDEXED_X = re.compile(r"x_?\[?[0-9]+\]?", re.IGNORECASE)

Values = dict[str | int, str]
"""Each placeholder's text; a single variable goes by its index."""


class Text:
    """A command, an argument or a template, split at its placeholders."""

    def __init__(self, slots: list[tuple[str, str | int, str | None]], end: str) -> None:
        self._slots = slots  # the text before, the placeholder, and the shell quoting around a path or a word
        self._end = end

    def fill(self, values: Values) -> str:
        parts: list[str] = []
        for before, key, quoting in self._slots:
            parts += before, values[key] if quoting is None else shell.quote(values[key], quoting)
        return "".join(parts) + self._end


class Placeholders:
    """The placeholders of one problem. Remembers which were `used`, and the `faults` met."""

    def __init__(self, names: Sequence[str], texts: Sequence[str], words: frozenset[int] = frozenset()) -> None:
        """`texts` is all that will be parsed: beside `{y}`, `{x}` is the variable of that name, not the whole point.

        `words` are the variables whose values are text, which a shell must not interpret.
        """
        self.used: set[str | int] = set()
        self.faults: list[str] = []
        self._size, self._words = len(names), words
        self._keys: dict[str, str | int] = {f"x{index + 1}": index for index in range(len(names))}
        self._keys |= {name: index for index, name in enumerate(names)}
        self._ambiguous = set(names) & {*_PRECISION, *_PATHS}
        self._keys |= {name: name for name in _PRECISION + _PATHS}
        if "x" not in names or not any(f"{{{name}}}" in text for name in names if name != "x" for text in texts):
            self._keys["x"] = "x"

    @property
    def takes(self) -> frozenset[str]:
        return frozenset(name for name in _PRECISION if name in self.used)

    @property
    def variables_passed(self) -> set[int]:
        if self.used & {"x", "x_file"}:
            return set(range(self._size))
        return {key for key in self.used if isinstance(key, int)}

    def parse(self, text: str, where: str, in_shell: bool = False) -> Text:
        slots: list[tuple[str, str | int, str | None]] = []
        before, position = "", 0
        for found in _BRACES.finditer(text):
            name = found["name"] or found["escaped"]
            meant = None if name in self._keys else self._near_miss(name)
            if name not in self._keys and meant is None:
                continue
            before += text[position : found.start()]
            position = found.end()
            if found["escaped"]:
                before += f"{{{name}}}"
            elif meant is not None:
                self._fault(
                    f"{where}: {found[0]} is not a placeholder; did you mean {meant}? "
                    f"(To pass it on as it is, write {{{found[0]}}}.)"
                )
            else:
                if name in self._ambiguous:
                    self._fault(
                        f"{where}: {found[0]} is both a placeholder and one of problem.names; rename the variable"
                    )
                key = self._keys[name]
                several = key == "x" and bool(self._words)
                is_text = several or name in _PATHS or key in self._words
                quoting = shell.quoting_at(text, found.start()) if in_shell and is_text else None
                if several:
                    slots += [(" " if index else before, index, quoting) for index in range(self._size)]
                else:
                    slots.append((before, key, quoting))
                self.used.add(key)
                before = ""
        return Text(slots, before + text[position:])

    def _fault(self, message: str) -> None:
        if message not in self.faults:
            self.faults.append(message)

    def _near_miss(self, text: str) -> str | None:
        """What a slip of the pen was meant to be; None for braces that belong to awk, JSON and the like."""
        decorated = _DECORATED_NAME.fullmatch(text)
        if decorated is None:
            return None
        word = decorated[1].lower()
        known = {name.lower(): name for name in self._keys}
        if word in known:
            return f"{{{known[word]}}}"
        if _INDEXED_X.fullmatch(word):
            return "{x1}" if self._size == 1 else f"one of {{x1}} to {{x{self._size}}}"
        long_names = [name for name in known if len(name) >= 4]
        close = [name for name in long_names if sorted(name) == sorted(word)]
        close += difflib.get_close_matches(word, long_names, n=1, cutoff=0.8)
        return f"{{{known[close[0]]}}}" if close else None


def values_of(call: Call) -> Values:
    """The numbers of a call as text. `str` of a float reads back exactly."""
    coordinates = list(map(str, call.x))
    values: Values = dict(enumerate(coordinates))
    values["x"] = " ".join(coordinates)
    values["sigma"] = str(call.sigma)
    values["draws"] = str(call.draws)
    values["seed"] = str(call.seed)
    return values
