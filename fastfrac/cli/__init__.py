"""The command line: it parses, calls the library and prints.

This module imports nothing slow, so that Ctrl-C is handled from the start.
"""

import contextlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from ..runtime import interrupts

_INTERRUPTED = 128 + signal.SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    is_split, rank = "--mpi" in words, 0
    errors: tuple[type[Exception], ...] = ()

    def say(kind: str, message: object) -> None:
        if rank == 0:
            print(f"fastfrac: {kind}: {' '.join(str(message).split())}", file=sys.stderr, flush=True)

    def interrupted() -> int:
        say("interrupted", "stopped by the user")
        return _INTERRUPTED

    # An import may swallow KeyboardInterrupt or turn it into another error, and there is nothing to clean up yet.
    exiting_at_once = interrupts.handled_by(lambda *_: os._exit(interrupted()), [signal.SIGINT])
    try:
        with contextlib.ExitStack() as stack:
            # A rank may stop only once it can tell the others.
            with interrupts.postponed() if is_split else exiting_at_once:
                from . import dispatch

                errors = dispatch.ERRORS
                ranks = dispatch.ranks_for(is_split)
                rank = ranks.rank
                stack.enter_context(ranks.together())
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="backslashreplace")  # the console's encoding may lack a character
            return dispatch.run(words, ranks, say)
    except KeyboardInterrupt:
        return interrupted()
    except errors as error:
        return dispatch.report(error, say)
