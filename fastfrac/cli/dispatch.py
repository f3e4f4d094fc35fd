"""From the words of a command line to the command that they name, and from its errors to an exit status."""

import os
import sys
import warnings
from collections.abc import Callable

from ..errors import SolverError
from ..runtime.extras import import_extra
from ..runtime.ranks import Ranks
from ..storage.restart import Stopped
from ..transforms import compiled
from ..version import __version__
from . import fit, paper, solve, validate
from .options import Parser, UsageError, keep_leading_minus, warn_of_repeats

_COMMANDS = {"solve": solve, "fit": fit, "paper": paper, "validate": validate}
ERRORS = (UsageError, Stopped, ValueError, TypeError, OSError, MemoryError, ImportError, SolverError)

Say = Callable[[str, object], None]  # prints a kind of message, and the message


def ranks_for(is_split: bool) -> Ranks:
    if not is_split:
        return Ranks.of(None)
    try:
        return Ranks.of(import_extra("mpi4py.MPI", "mpi", "--mpi").COMM_WORLD)
    except RuntimeError as error:
        raise ImportError(
            "--mpi needs an MPI library, which mpi4py cannot find; pip install mpich gives one"
        ) from error


def run(words: list[str], ranks: Ranks, say: Say) -> int:
    with warnings.catch_warnings(action="default"):
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        args = _parser(words).parse_args(keep_leading_minus(words) or ["--help"])
        status: int = _COMMANDS[args.command].run(args, ranks)
        sys.stdout.flush()
        warn_of_repeats(args)  # not sooner, so that an error stays one line
    return status


def report(error: Exception, say: Say) -> int:
    """Print one of ERRORS, and return the exit status."""
    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
    elif isinstance(error, Stopped):
        say("interrupted", error)
        return 128 + error.signal_number
    elif isinstance(error, OSError) and error.filename is not None:
        say("error", f"{error.filename}: {error.strerror}")
    else:
        say("error", str(error) or "out of memory")
    return 2 if isinstance(error, UsageError) else 1


def _parser(words: list[str]) -> Parser:
    """Only a command that is named gets its options, as they take longer than a small fit."""
    examples = "\n".join(module.EXAMPLES.split("\n  fastfrac")[0] for module in _COMMANDS.values())
    parser = Parser(prog="fastfrac", description="Fractional diffusion between walls.", epilog=f"examples:\n{examples}")
    parser.add_argument(
        "--version", action="version", version=f"fastfrac {__version__} (kernel: {compiled.INSTRUCTION_SET or 'none'})"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        epilog = f"examples:\n{module.EXAMPLES}"
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, epilog=epilog)
        if name in words:
            module.add_arguments(command)
    return parser
