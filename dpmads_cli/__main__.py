"""`python -m dpmads_cli` is the `dpmads` command."""

from dpmads_cli.cli.main import main

if __name__ == "__main__":
    main()
