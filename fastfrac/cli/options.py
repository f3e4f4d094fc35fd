"""Option types and groups that the commands share."""

import argparse
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, TypeVar

from .. import plots
from ..grid import Grid
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Json
from ..space.box import Boundary
from ..space.walls import BOUNDARIES, CENTERINGS
from ..storage import results
from ..storage.paths import user_path
from .formula import Formula

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py.MPI import Comm

T = TypeVar("T")


class Group(Protocol):
    """A parser, or a group of its options."""

    @property
    def add_argument(self) -> Callable[..., object]: ...


class UsageError(Exception):
    pass


class _StoreAndNote(argparse.Action):
    """As in argparse, the last value of a repeated option counts. All are noted, for `warn_of_repeats`."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        vars(namespace).setdefault("given", {}).setdefault((self.option_strings or [self.dest])[-1], []).append(values)
        setattr(namespace, self.dest, values)


def warn_of_repeats(args: argparse.Namespace) -> None:
    for option, values in vars(args).get("given", {}).items():
        if any(value != values[-1] for value in values):
            warn_accuracy(f"{option} is given more than once, and only its last value counts")


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)
        self.register("action", None, _StoreAndNote)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def keep_leading_minus(words: list[str]) -> list[str]:
    """argparse takes -x^2 and -1,1 for options, but not once they start with a space."""
    return [f" {word}" if re.match(r"-(?!-|h$|o)", word) else word for word in words]


def _typed(convert: Callable[[str], T]) -> Callable[[str], T]:
    def checked(text: str) -> T:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text.strip()[:40]!r}: {error}") from None

    return checked


@_typed
def number(text: str) -> float:
    if re.fullmatch(r"\s*[-+]?\d+,\d+", text):
        raise ValueError("write a decimal point, not a comma")
    return float(Formula(text)())


def rate(text: str) -> float:
    return math.inf if text.strip().lower() in ("inf", "infinity") else number(text)


@_typed
def count(text: str) -> int:
    value = Formula(text)()
    if value < 1 or value != int(value):
        raise ValueError("must be a whole number, 1 or more")
    if value > sys.maxsize:
        raise ValueError("is more than any machine can hold")
    return int(value)


@_typed
def shape(text: str) -> tuple[int, ...]:
    return tuple(map(count, re.split("[xX×,]", text)))


@_typed
def numbers(text: str) -> list[float]:
    return [
        number(part)
        for part in re.split(r"[,:;]|(?<=[\d.i)])[x×]", re.sub(r"^\s*[(\[](.*,.*)[)\]]$", r"\1", text))
        if part.strip()
    ]


@_typed
def path(text: str) -> Path:
    return user_path(text.lstrip(" "))


def bounds_of(args: argparse.Namespace, ndim: int) -> list[tuple[float, float]] | None:
    if args.bounds is None:
        return None
    values = [value for group in args.bounds for value in group]
    if len(values) not in (2, 2 * ndim):
        raise ValueError(
            f"--bounds takes LOW,HIGH once, or once for each of the {ndim} axes; got {len(values)} numbers"
        )
    return list(zip(values[::2], values[1::2], strict=True)) * (2 * ndim // len(values))


def boundary_of(args: argparse.Namespace, default: Boundary = "neumann") -> Boundary:
    names = re.split(r"[,\s]+", " ".join(args.boundary).strip()) if args.boundary else None
    return default if names is None else names[0] if len(names) == 1 else names


def add_grid_options(group: Group, several_axes: bool = True) -> None:
    per_axis: Json = {"nargs": "+" if several_axes else 1, "action": "extend"}
    group.add_argument(
        "--bounds",
        type=numbers,
        **per_axis,
        metavar="LOW,HIGH",
        help="for all axes, or one pair per axis (0,1)",
    )
    group.add_argument(
        "--boundary",
        **per_axis,
        metavar="NAME",
        help=f"for all axes, or one per axis: {', '.join(BOUNDARIES)} (neumann)",
    )
    group.add_argument(
        "--centering", choices=CENTERINGS, help="points at cell centres, or on np.linspace's nodes (cell)"
    )


def add_report_options(group: Group, picture: str | None = None, **plot_options: Any) -> None:
    if picture:
        group.add_argument(
            "--plot", type=path, metavar="FILE", help=f"draw {picture} as .png, .pdf or .svg", **plot_options
        )
        group.add_argument("--force", action="store_true", help="replace existing files")
    group.add_argument("--json", action="store_true", help="print the summary as JSON")


def grid_from(args: argparse.Namespace, shape: tuple[int, ...], comm: "Comm | None" = None) -> Grid:
    return Grid(shape, bounds_of(args, len(shape)) or (0, 1), boundary_of(args), args.centering or "cell", comm)


def refuse_existing(file: Path, force: bool) -> None:
    if file.exists() and not force:
        raise FileExistsError(f"{file} exists; add --force to replace it")


def check_plot(file: Path | None, force: bool, may_move: bool = False) -> None:
    if file is not None:
        results.check_folder(file)
        plots.check_format(file, may_move)
        refuse_existing(file, force)


def save_plot(figure: "Figure", file: Path) -> None:
    with results.replacing(file) as stream:
        figure.savefig(stream, format=file.suffix[1:].lower())


def report(args: argparse.Namespace, summary: Json, lines: list[str]) -> None:
    print(json.dumps(_without_infinities(summary), indent=2) if args.json else "\n".join(lines))


def _without_infinities(value: object) -> object:
    """JSON has no word for them, so they become null."""
    if isinstance(value, dict):
        return {name: _without_infinities(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_infinities, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
