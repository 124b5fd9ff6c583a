"""What a stored plan may still say once its study has been edited. It can stay valid while its claims do not."""

import hashlib
import json
from typing import Any

from coilplan.case_studies.study import Study, identity
from coilplan.optimize.plan import Plan

WARNING = "study.toml has changed since the run, so what that run found about {} is left out. Run the study again."


def digest_of(study: Study, with_bad_days: bool = True) -> str:
    """Tells whether the study has changed in meaning. Bounds do not depend on bad days."""
    values: dict[str, Any] = identity(study) | {"search": None}
    if not with_bad_days:
        rules = {key: own for key, own in values["rules"].items() if key not in ("reliability", "survive_outage")}
        values |= {"rules": rules, "stress": None}
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def stamp(plan: Plan, study: Study) -> None:
    plan.study = digest_of(study, with_bad_days=False)
    if plan.safety:
        plan.safety.study = digest_of(study)


def withhold_stale_claims(plan: Plan, study: Study) -> str | None:
    """Returns the warning, if any is withheld."""
    stale = []
    if plan.study not in (None, digest_of(study, with_bad_days=False)):
        stale.append("how far from optimal the plan is")
        plan.drop_bounds()
    if plan.safety and plan.safety.study != digest_of(study):
        stale.append("bad days")
        plan.safety = None
    return WARNING.format(" and about ".join(stale)) if stale else None
