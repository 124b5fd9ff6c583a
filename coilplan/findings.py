"""What reading and building tell the user: assumptions as plain text, and faults in the inputs with their place."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A fault in an input, and what was done about it."""

    text: str
    place: str = ""  # the file, with the line or the object's id
    lonlat: tuple[float, float] | None = None  # where the map marks it
    trips: int = 0  # departures that it bears on
    major: bool = False  # it changes the result, or would have

    def __post_init__(self) -> None:
        """NumPy's own truth values and integers cannot be stored."""
        vars(self).update(trips=int(self.trips), major=bool(self.major))

    def __str__(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text


Notes = list[str | Finding]


def assumed(notes: Iterable[str | Finding]) -> list[str]:
    """The notes that are no findings."""
    return [note for note in notes if isinstance(note, str)]


def by_weight(notes: Iterable[str | Finding]) -> list[Finding]:
    """The findings: the major ones first, and among equals those that bear on most trips."""
    findings = dict.fromkeys(note for note in notes if isinstance(note, Finding))
    return sorted(findings, key=lambda finding: (not finding.major, -finding.trips))
