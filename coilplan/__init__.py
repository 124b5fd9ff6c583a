"""Plan inductive charging pads and lanes for electric bus and shuttle fleets.

The names in `__all__` are the public API; docs/python.md describes them. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coilplan.errors import CoilplanError, InputError, NoPlanError

if TYPE_CHECKING:
    from coilplan.case_studies.creation import new_study
    from coilplan.case_studies.demo import new_demo
    from coilplan.case_studies.result import Result
    from coilplan.case_studies.running import check, load, run
    from coilplan.case_studies.sweeping import sweep
    from coilplan.optimize.plan import Plan

__version__ = "0.1.0"
__all__ = [
    "CoilplanError",
    "InputError",
    "NoPlanError",
    "Plan",
    "Result",
    "check",
    "load",
    "new_demo",
    "new_study",
    "run",
    "sweep",
]

# Imported on first use, so that `coilplan --help` need not wait for NumPy and Numba.
_HOMES = {
    "Plan": "optimize.plan",
    "Result": "case_studies.result",
    "new_demo": "case_studies.demo",
    "new_study": "case_studies.creation",
    "sweep": "case_studies.sweeping",
    **dict.fromkeys(("check", "load", "run"), "case_studies.running"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coilplan' has no attribute '{name}'")
    return getattr(import_module(f"coilplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
