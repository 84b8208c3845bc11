"""The command `ulvpy`: an h5ad file in, and a table, a volcano plot and perhaps a report out."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from .. import __version__
from ._console import UsageError, plain_messages, report_error, say


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if arguments == ["--version"]:  # This needs no numba, which may be unable to load.
        say(f"ulvpy {__version__}")
        return 0
    try:
        # Imported here, so that Ctrl-C and errors are as quiet during the slow imports as after them.
        from ._run import run

        with plain_messages():
            run(arguments)
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        report_error(error)
        return 2 if isinstance(error, UsageError) else 1
    return 0
