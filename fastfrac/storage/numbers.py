"""Numbers as people write them: decimal commas, grouped thousands, Fortran exponents."""

import re
from collections.abc import Callable

import numpy as np

from ..checks import Array

NUMBER = r"[-+]?(?:\d+(?:[.,' ]\d+)*[.,]?|[.,]\d+)(?:[eEdD][-+]?\d+|(?<=\d)[-+]\d{3})?"
IS_NUMBER = re.compile(NUMBER, re.ASCII).fullmatch
IS_MISSING = re.compile(
    r"|[-?.*#]+|[-+]?(nan|inf|infinity)|na|n/a|null|none|missing|#.*|[<>].*|bdl|b?lo[dq]|n\.?[ad]\.?|err:\d+", re.I
).fullmatch


class Numbers:
    """All the numbers of a table, which share one decimal mark."""

    def __init__(self, tokens: list[str], delimiter: str, where: Callable[[int], str]) -> None:
        self._tokens, self._delimiter, self._where = tokens, delimiter, where
        self._joined = "\n".join(tokens)

    def parse(self, decimal: str) -> Array:
        joined, groups = self._joined, "[' " + ("," if decimal == "." else ".") + "]"
        if re.search(groups, joined):
            grouped = rf"(?m)^[-+]?[1-9]\d{{0,2}}(?:{groups}\d{{3}})+(?=[{decimal}]\d*$|$)"
            joined = re.sub(grouped, lambda match: re.sub(groups, "", match[0]), joined)
            joined = re.sub(groups, "?", joined)
        joined = joined.replace(",", ".").replace("D", "e").replace("d", "e")
        try:
            if "_" in joined:  # float() would accept 1_000
                raise ValueError
            values = np.array(joined.split("\n"), dtype=float)
        except ValueError:
            values = np.array([self._one(index, token, decimal) for index, token in enumerate(joined.split("\n"))])
        if not np.isfinite(values).all():
            raise self._refusal(int(np.argmin(np.isfinite(values))), decimal)
        return values

    def _one(self, index: int, token: str, decimal: str) -> float:
        try:
            # Fortran drops the letter from an exponent of three digits.
            return float(re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", token).replace("_", "?"))
        except ValueError:
            raise self._refusal(index, decimal) from None

    def _refusal(self, index: int, decimal: str) -> ValueError:
        token = self._tokens[index]
        if IS_MISSING(token):
            return ValueError(f"{self._where(index)}: the value is missing{f' ({token})' if token else ''}; fill it in")
        mixed = (
            f", as the decimal mark elsewhere is {decimal!r}" if IS_NUMBER(token) and "e" not in token.lower() else ""
        )
        return ValueError(f"{self._where(index)}: {token[:40]!r} is not a finite number{mixed}")

    def decimal_mark(self, doubted: bool = False) -> str:
        joined = self._joined
        if "," in joined and "." in joined:
            both = re.search(r"(?m)^[-+]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?!\1)([.,])\d+$", joined)
            if both:
                return both[2]
            mark = max(".,", key=joined.count)
            if stray := re.search(rf"(?m)^.*[{',' if mark == '.' else '.'}]", joined):
                raise self._refusal(joined.count("\n", 0, stray.start()), mark)
        mark = "," if "," in joined else "."
        # Semicolons go with decimal commas, and the other delimiters with points. The other mark may group thousands.
        if (doubted or (mark == ",") != (self._delimiter == ";")) and mark in joined:
            marked = (token for token in self._tokens if mark in token)
            if all(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", token) for token in marked):
                index = joined.count("\n", 0, joined.index(mark))
                raise ValueError(
                    f"{self._where(index)}: {self._tokens[index]!r} is ambiguous: {mark!r} may be a decimal mark or "
                    "group thousands; add --decimal point or --decimal comma"
                )
        return mark
