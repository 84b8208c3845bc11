"""The command `ulvpy`: an h5ad file in, a table and a volcano plot out."""

from __future__ import annotations

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        # Imported here, so that Ctrl-C is as quiet during the slow imports as after them.
        from ._run import exit_status

        return exit_status(argv)
    except KeyboardInterrupt:
        return 130
