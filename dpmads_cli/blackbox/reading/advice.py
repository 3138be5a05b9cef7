"""Say why an output gives no result, with a fix to paste."""

import re
from collections.abc import Sequence

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.fields import Field
from dpmads_cli.blackbox.reading.messages import message_at
from dpmads_cli.blackbox.reading.pattern import suggest
from dpmads_cli.blackbox.reading.shape import Wanted, excerpt

RANKS = re.compile(r"(?i)\b(?:my_?)?(?:rank|proc|process|task|pe|node|thread)\W{0,3}[0-9]|<stdout>|\bG4WT[0-9]")
REDUCE = "have one rank print the mean over all ranks (MPI_Reduce)"


def why_none(found: Sequence[Field], lines: Sequence[str], is_crowded: bool, wanted: Wanted) -> str:
    if not found:
        if messages := [line for line in lines[-1000:] if message_at(line) is not None]:
            return f"it has no result, only the message {excerpt(messages[-1])}"
        hint = "Print the result on a line of its own, or set blackbox.pattern or blackbox.output_file"
        if lines and "***" in lines[-1]:
            hint += " (Fortran prints asterisks for a number too wide for its format)"
        return f"no line is made of numbers. {hint}"
    count = len(wanted.outputs)
    fault = f"several numbers could be the result: {excerpt(*(field.text for field in found))}"
    if len(found) < count and not is_crowded:
        fault = f"expected {count} numbers, received {len(found)} in {excerpt(*(field.text for field in found))}"
    elif len(found) == 1 and found[0].weak:
        fault = f"no line is made of numbers, and no label has = or :, as {excerpt(found[0].text)} might"
    if len(ranks := {field.place for field in found if RANKS.search(field.text)}) > 1:
        return f"{fault}. If these {len(ranks)} lines come from MPI ranks, each has a share of the draws: {REDUCE}"
    text = "\n".join(lines)
    for size in dict.fromkeys((count - wanted.outputs.count("sigma"), count)):
        if fix := suggest(fields.likeliest(found, size), text, wanted):
            return f"{fault}. Choose with blackbox.pattern, for example {fix}"
    return f"{fault}. Name the labels in blackbox.outputs, or set blackbox.pattern with a group for each output"
