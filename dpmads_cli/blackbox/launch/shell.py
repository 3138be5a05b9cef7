"""What dpmads needs to know of the shell's syntax."""

import re
import shlex

SHELL = "/bin/sh"

_PLAIN_WORDS = re.compile(r" *[\w@+,./-]+(?: [\w@%+=:,./ -]*)?", re.ASCII)
_HERE_DOCUMENT = re.compile(r"""(?<!<)<<-?[ \t]*(['"\\]?)(\w+)['"]?[^\n]*\n""")
_HERE, _LITERAL_HERE = "<<", "<<'"


def plain_words(script: str) -> list[str] | None:
    """The words of a script in which a shell would find nothing to interpret. Skipping it halves a launch's cost."""
    return script.split() if _PLAIN_WORDS.fullmatch(script) else None


def quoting_at(script: str, position: int) -> str:
    """The kind of quotes open at `position`, for `quote`."""
    opened = [""]
    index = 0
    while index < position:
        character, inside = script[index], opened[-1]
        if inside == "'":
            if character == "'":
                opened.pop()
        elif character == "\\":
            index += 1
        elif character == inside or (character == ")" and inside == "("):
            opened.pop()
        elif character in '"`' or (character == "'" and inside != '"'):
            opened.append(character)
        elif character == "(" and (inside != '"' or script[index - 1] == "$"):
            opened.append("(")
        elif inside != '"' and character == "#" and (index == 0 or script[index - 1].isspace()):
            index += len(script[index:].partition("\n")[0])
        elif inside != '"' and (here := _HERE_DOCUMENT.match(script, index)) and here.end() <= position:
            end = re.compile(rf"^\t*{here[2]}$", re.MULTILINE).search(script, here.end())
            if end is None or position < end.start():
                return _LITERAL_HERE if here[1] else _HERE
            index = end.end()
        index += 1
    return opened[-1]


def quote(text: str, quoting: str) -> str:
    """What to write inside those quotes so that the shell reads `text`, as part of one argument."""
    if quoting == "'":
        return text.replace("'", "'\\''")
    if quoting == '"':
        return re.sub(r'[$`"\\]', r"\\\g<0>", text)
    if quoting == _HERE:
        return re.sub(r"[$`\\]", r"\\\g<0>", text)
    if quoting == "`":
        return re.sub(r"[$`\\]", r"\\\g<0>", shlex.quote(text))
    return text if quoting == _LITERAL_HERE else shlex.quote(text)
