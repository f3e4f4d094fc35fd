"""What a column's heading says: a name, a unit, and perhaps a role."""

import re
from dataclasses import dataclass

from .dates import DATE_OR_CLOCK, is_date
from .numbers import NUMBER, is_number

LONGEST = 200  # characters; anything longer is prose
X_SCORE = 4  # the position_score of the name "x", which beats every other

# A heading that states a coordinate: what comes before it, the number, its unit, and a bracket.
# "u1" and "sample 2" only number their columns.
_BEFORE = r".*[=@]\s*|.*\b(?:t|time|at|x|z|depth|distance)[\s:]+|.*\b(?:day|hour|week|month|year)[\s:]*|"
COORDINATE = re.compile(rf"({_BEFORE})({NUMBER})\s*([^\d(\[]*)((?:[(\[].*)?)", re.I | re.ASCII)

_LENGTH_UNIT = re.compile(r"[kcdmµμun]?m|ft|feet|in|inch(es)?|Å|microns?|(kilo|centi|milli|micro)?met(er|re)s?", re.I)
_TIME_UNIT = re.compile(r"[mµμun]?s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|weeks?|months?|a|yr?s?|years?", re.I)
_POSITION = re.compile(
    r"x|x ?(pos|coord)\w*|dis|dist|distan[cz]\w*|depths?|pos|position|location|coord\w*|chainage|offset"
    r"|tiefe|ort|abstand|entfernung|profondeur|profundidad"
)
_MAYBE_POSITION = re.compile(r"z|r|radius|height|elevation|altitude|length|station")
_TIME = re.compile(r"times?|timestamp|datetime|dates?|elapsed|days?|hours?|minutes?|seconds?|years?|zeit|datum|temps")
_VALUE = re.compile(r"[uc]|conc\w*|konz\w*|values?|wert|temp|temperature?|density|dichte|signal|fraction|amplitude")
_UNIT_AFTER_NAME = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]|(.+?) (?:/|in) (\S+)")


@dataclass(frozen=True)
class Heading:
    text: str = ""
    name: str = ""
    unit: str = ""

    @classmethod
    def parse(cls, text: str, unit: str = "") -> "Heading":
        """From "depth (m)", "depth [m]", "depth / m" or "depth_m"; `unit` is the cell of a row of units."""
        name = text = " ".join(text[:LONGEST].split())
        if match := _UNIT_AFTER_NAME.fullmatch(text):
            name, unit = match[1] or match[3] or "", match[2] or match[4] or unit
        elif (match := re.fullmatch(r"(\D+?),?[_ /](\w+)", text)) and is_unit(match[2]):
            name, unit = match[1], match[2]
        return cls(text, name, unit.strip("()[] ") if unit.strip("()[] -—") else "")

    @property
    def label(self) -> dict[str, str]:
        parts = {"long_name": "" if is_number(self.name) else self.name, "units": self.unit}
        return {key: "".join(filter(str.isprintable, text)) for key, text in parts.items() if text}

    @property
    def halves(self) -> tuple["Heading", "Heading"]:
        """Of a corner such as "x \\ t": the heading of the column below it, and that of the row beside it."""
        if match := re.fullmatch(r"(.+?) ?[\\/|] ?(?![^(\[]*[)\]])(.+)", self.text):
            down, across = Heading.parse(match[1]), Heading.parse(match[2])
            if (down.is_time and across.position_score > 0) or (down.position_score > 0 and across.is_time):
                return down, across
        return self, Heading()

    @property
    def is_time(self) -> bool:
        if self._says(_POSITION) or self._says(_VALUE):
            return False
        if self.name == "T" and is_time_unit(self.unit):  # in capitals; no temperature is in hours
            return True
        if self.name == "t":
            return "°" not in self.unit
        return self._says(_TIME) or (is_time_unit(self.unit) and self.unit not in ("A", "S", "mS", "µS", "uS", "H"))

    @property
    def position_score(self) -> int:
        """Above 0 if this may name a position, the more the surer; below 0 if it names something else."""
        has_length_unit = is_length_unit(self.unit)
        if self._says(_VALUE) or self.name == "T" or (not has_length_unit and re.search("[/%°]|^pp[mb]$", self.unit)):
            return 0 if self._says(_POSITION) and self.name != "X" else -1  # "x (%)" may be either
        if self.name == "x":
            return X_SCORE
        if self.name == "X" or self._says(_MAYBE_POSITION):  # X is also a mole fraction
            return 1 + has_length_unit
        return 2 * self._says(_POSITION) + has_length_unit

    def _says(self, names: re.Pattern[str]) -> bool:
        """A single letter counts only as the whole name: "x" is a position, and "x error" is not."""
        name = self.name.lower()
        words = [word for word in re.findall(r"[^\W\d_]+", name) if len(word) > 1]
        return any(names.fullmatch(word) for word in (name, *words))


def states_coordinate(cell: str) -> bool:
    return len(cell) <= LONGEST and bool(COORDINATE.fullmatch(cell) or DATE_OR_CLOCK.search(cell))


def states_time(cell: str) -> bool:
    """As a date, a clock time, "2 h" and "t = 2" do, but not a bare number."""
    if not (match := len(cell) <= LONGEST and COORDINATE.fullmatch(cell)):
        return is_date(cell)
    return is_date(cell) or is_time_unit(match[3]) or Heading.parse(match[1].strip(" =:")).is_time


def is_length_unit(text: str) -> bool:
    return bool(_LENGTH_UNIT.fullmatch(text)) and (not text.endswith("M") or text in ("KM", "CM"))  # mM is millimolar


def is_time_unit(text: str) -> bool:
    return bool(_TIME_UNIT.fullmatch(text))


def is_unit(text: str) -> bool:
    """Of length or time, and not a letter that might as well number a column, as in "sample a"."""
    return text.lower() not in ("a", "d", "y", "in") and (is_length_unit(text) or is_time_unit(text))
