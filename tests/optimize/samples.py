"""Small problems with layouts, for comparing the duty solvers with enumeration."""

import random

from coilplan.optimize.core.packing import pack
from tests import enumeration
from tests.hills import on_hills
from tests.small import random_instance, with_fleet_rules


def samples(seeds, preset, per_instance, fleet=False, shortcuts=False, hills=False, **options):
    """(case, problem, pads, segments) for a few layouts of each one-duty instance."""
    for seed in range(110, 110 + seeds):
        case = random_instance(seed, preset, duties=1, **options)
        case = with_fleet_rules(case, seed, shortcuts) if fleet else case
        case = on_hills(case, seed) if hills else case
        layouts = list(enumeration.layouts(case))
        for _, pads, segments in [layouts[-1], *random.Random(seed).sample(layouts, min(per_instance, len(layouts)))]:
            yield case, pack(case, case.duties), pads, segments
