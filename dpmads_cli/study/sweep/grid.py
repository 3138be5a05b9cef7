"""The runs of a sweep: every combination of the `--vary` values, times the seeds."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from dpmads_cli.config.load import load_config
from dpmads_cli.errors import UsageError
from dpmads_cli.study.settings import differing, flatten

MOST_RUNS = 100_000
_LONGEST_NAME = 120
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


class Planned(NamedTuple):
    """One run: where its result goes, and its config. That has no [output], so a repeat leaves the sweep alone."""

    result: Path
    document: dict[str, Any]

    @property
    def toml(self) -> Path:
        return self.result.with_suffix(".toml")

    @property
    def log(self) -> Path:
        return self.result.with_suffix(".log")


def plan(config: Path, varied: Sequence[str], overrides: Sequence[str], seeds: int, folder: Path) -> list[Planned]:
    """Validate every variant before anything runs. Seeds come outermost, so that a part of a sweep is a fair one."""
    axes = dict(map(_axis, varied))
    if len(axes) < len(varied):
        raise UsageError("--vary names one key twice; give all its values at once, as section.key=A,B,C")
    if (size := seeds * math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise UsageError(f"the sweep has {size:,} runs, and the limit is {MOST_RUNS:,}; split it")
    choices = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    documents = [_document(config, overrides, choice) for choice in choices]
    _require_distinct(choices, documents)
    first = documents[0].pop("seed", 1)
    prefixes = [_prefix(choice) for choice in choices]
    # Some file systems do not tell capitals from small letters.
    alike = Counter(prefix.lower() for prefix in prefixes)
    prefixes = [f"{p}{_digest(p)}_" if alike[p.lower()] > 1 else p for p in prefixes]
    return [
        Planned(folder / f"{prefix}seed-{seed}.json", document | {"seed": seed})
        for seed in range(first, first + seeds)
        for prefix, document in zip(prefixes, documents, strict=True)
    ]


def _axis(option: str) -> tuple[str, list[str]]:
    """Commas inside brackets or quotes belong to a value."""
    key, _, written = option.partition("=")
    values, depth = [""], 0
    for token in _TOKEN.findall(written):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    key, values = key.strip(), [value.strip() for value in values]
    if not key or not all(values) or depth:
        raise UsageError(f"--vary {option}: expected section.key=A,B,C, such as algorithm.name=auto,dpmads")
    if key.lower() == "seed":
        raise UsageError("--vary seed: use --seeds N for N seeds, and --set seed=S to choose the first")
    return key, values


def _document(config: Path, overrides: Sequence[str], choice: dict[str, str]) -> dict[str, Any]:
    try:
        document = load_config(config, [*overrides, *(f"{key}={value}" for key, value in choice.items())]).to_dict()
    except UsageError as error:
        if choice:
            error.add_note(f"The variant is {_describe(choice)}. Nothing was run.")
        raise
    del document["output"]
    return document


def _require_distinct(choices: list[dict[str, str]], documents: list[dict[str, Any]]) -> None:
    tables = [flatten(document) for document in documents]
    keys = differing(tables)
    seen: dict[str, dict[str, str]] = {}
    for choice, table in zip(choices, tables, strict=True):
        if (twin := seen.setdefault(repr([table.get(key) for key in keys]), choice)) is not choice:
            raise UsageError(f"--vary: {_describe(twin)} and {_describe(choice)} are the same run; keep one")


def _describe(choice: dict[str, str]) -> str:
    return " ".join(f"{key}={value}" for key, value in choice.items())


def _prefix(choice: dict[str, str]) -> str:
    """The start of a file name that shells and make take as it is, and that more values or seeds do not change."""
    exact = "".join(f"{key.rpartition('.')[2]}-{value}_" for key, value in choice.items())
    safe = re.sub(r"[^A-Za-z0-9_.+-]+", "_", exact)[:_LONGEST_NAME]
    return exact if safe == exact else f"{safe.rstrip('_')}_{_digest(exact)}_"


def _digest(text: str) -> str:
    return f"{zlib.crc32(ascii(text).encode()):08x}"
