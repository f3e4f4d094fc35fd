"""The command line: it parses, calls the library and prints."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import SolverError, import_extra
from ..ranks import Team
from ..storage.restart import Stopped
from ..version import __version__
from . import fit, paper, solve, validate
from .options import Parser, UsageError, keep_leading_minus, warn_of_repeats

_COMMANDS = {"solve": solve, "fit": fit, "paper": paper, "validate": validate}
_USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ImportError, SolverError)


def main(argv: Sequence[str] | None = None) -> int:
    words = keep_leading_minus(list(sys.argv[1:] if argv is None else argv))
    team = Team()

    def say(kind: str, message: object) -> None:
        if team.rank == 0:
            print(f"fastfrac: {kind}: {' '.join(str(message).split())}", file=sys.stderr)

    def show_warning(message: object, *_: Any, **__: Any) -> None:
        say("warning", message)

    try:
        if "--mpi" in words:
            team = Team(_world())
        with warnings.catch_warnings(action="default"):
            warnings.showwarning = show_warning
            args = _parser().parse_args(words or ["--help"])
            with team.together():
                status = _COMMANDS[args.command].run(args, team)
                sys.stdout.flush()
            warn_of_repeats(args)  # not sooner, so that an error stays one line
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 1
    except UsageError as error:
        say("error", error)
        return 2
    except Stopped as stop:
        say("interrupted", stop)
        return 128 + stop.signal_number
    except KeyboardInterrupt:
        say("interrupted", "stopped by the user")
        return 128 + signal.SIGINT
    except _USER_ERRORS as error:
        named_file = isinstance(error, OSError) and error.filename is not None
        say("error", f"{error.filename}: {error.strerror}" if named_file else str(error) or "out of memory")  # type: ignore[union-attr]
        return 1


def _world() -> Any:
    try:
        return import_extra("mpi4py.MPI", "mpi", "--mpi").COMM_WORLD
    except RuntimeError as error:
        raise ImportError(
            "--mpi needs an MPI library, which mpi4py cannot find; pip install mpich gives one"
        ) from error


def _parser() -> Parser:
    examples = "\n".join(module.EXAMPLES.split("\n  fastfrac")[0] for module in _COMMANDS.values())
    parser = Parser(prog="fastfrac", description="Fractional diffusion between walls.", epilog=f"examples:\n{examples}")
    parser.add_argument("--version", action="version", version=f"fastfrac {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        epilog = f"examples:\n{module.EXAMPLES}"
        module.add_arguments(commands.add_parser(name, help=module.HELP, description=module.HELP, epilog=epilog))
    return parser
