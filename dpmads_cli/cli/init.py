"""`dpmads init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write. Default: here.", show_default=False)
    ] = Path(),
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With its simulator: assets, bakery, clinic, moustache, norm2, shield."),
    ] = None,
) -> None:
    """Write a commented starter config, or an example. Overwrites nothing."""
    from dpmads_cli.config.examples import write_example, write_starter

    written = write_starter(folder) if example is None else write_example(example, folder)
    config = shlex.quote(str(written[0]))
    print(f"Wrote {', '.join(map(str, written))}")
    if example is None:
        print(f"Fill in your command, start point and budget, then try them: dpmads check {config}")
    else:
        print(f"Run it: dpmads run {config}")
