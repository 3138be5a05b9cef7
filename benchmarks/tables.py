"""The Markdown tables that the benchmarks print, and their place in the docs."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def scientific(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e") if math.isfinite(value) else "none"


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in (header, *rows))
    return "\n".join([head, "|" + "---|" * len(header), *body])


def refresh(page: Path, blocks: Mapping[str, str]) -> None:
    """Put each block between its `<!-- measured: NAME -->` and the next `<!-- end -->`."""
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        marker = f"<!-- measured: {name} -->\n"
        found = re.search(f"{re.escape(marker)}(.*?)<!-- end -->", text, re.DOTALL)
        if not found:
            raise SystemExit(f"{page} has no marker for {name}")
        text = f"{text[: found.start(1)]}\n{block}\n\n{text[found.end(1) :]}"
    page.write_text(text, encoding="utf-8")
