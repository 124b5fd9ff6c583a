"""Hooks through which long work reports how it is going."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coilplan.case_studies.prepared import Prepared
    from coilplan.maps.view import View


class Watcher:
    """Hears everything and says nothing; the command line has one that prints."""

    def step(self, name: str, share: float) -> None: ...

    def built(self, prepared: Prepared) -> None: ...

    def searching(self, share: float, cost: float, lower: float | None) -> None: ...

    def solved(self, view: View, files: list[Path]) -> None: ...

    def say(self, text: str) -> None: ...
