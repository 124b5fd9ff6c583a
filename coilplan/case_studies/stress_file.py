"""The file `stress.json`."""

from pathlib import Path

from pydantic import ValidationError

from coilplan.case_studies import staleness
from coilplan.case_studies.study import Study
from coilplan.files import write_file
from coilplan.optimize.check.stress.summary import Stress, digest_of
from coilplan.optimize.plan import Plan

NAME = "stress.json"


def store_stress(stress: Stress | None, study: Study, out: Path) -> list[Path]:
    """Returns the files written. Without a test, that of an earlier plan goes, since it would pass for this one's."""
    if stress is None:
        (out / NAME).unlink(missing_ok=True)
        return []
    stress.study = staleness.digest_of(study)
    write_file(out / NAME, stress.model_dump_json(indent=1) + "\n")
    return [out / NAME]


def stored_stress(out: Path, plan: Plan, study: Study) -> Stress | None:
    """None unless the file is there, can be read, and is of this plan and study."""
    try:
        stress = Stress.model_validate_json((out / NAME).read_bytes())
    except (OSError, ValidationError):
        return None
    return stress if (stress.plan, stress.study) == (digest_of(plan), staleness.digest_of(study)) else None
