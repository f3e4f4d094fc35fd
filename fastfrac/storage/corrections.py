"""Going on from a checkpoint whose equations have been corrected since it was written."""

from ..runtime.accuracy import warn_accuracy
from ..space.links import harmonic_share
from ..stepping.problem.problem import Problem

EDITION = 2  # of the equations. Version 0.2 had the first, and its checkpoints name none


def warn_if_corrected(problem: Problem, edition: int, start_again: str) -> None:
    if edition < EDITION and (part := _corrected_part(problem)):
        warn_accuracy(
            f"this checkpoint is from version 0.2, whose treatment of {part} has since been corrected, so what it "
            f"holds may be off; for the right result, {start_again}"
        )


def _corrected_part(problem: Problem) -> str | None:
    if any(harmonic_share(A) for A in problem.operators):
        return "layers near alpha = 2"
    for condition in problem.walls.values:
        A = problem.operators[condition.species]
        if A.strength.values is not None and not A.keeps_sign:
            return "wall values in layers"
        if A.jumps_along_axes:
            return "wall values in the directional form"
    return None
