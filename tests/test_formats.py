import shutil
from pathlib import Path

import pytest

import coilplan
from coilplan.case_studies.prepared import prepare


@pytest.mark.parametrize("stored", sorted((Path(__file__).parent / "formats").iterdir()), ids=lambda path: path.name)
def test_a_study_stored_by_a_release_still_opens(stored, tmp_path):
    study = shutil.copytree(stored, tmp_path / "study")
    assert prepare(study).reused
    assert coilplan.check(study) == []
    assert list(coilplan.load(study).layout().id) == ["site-s3"]
