"""The manual's examples, run on the small test town."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import coilplan
from coilplan.case_studies.prepared import prepare
from coilplan.cli import app
from tests.town import append

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.S)
    assert found
    return found


@pytest.fixture(autouse=True)
def inputs(study, tmp_path, monkeypatch):
    shutil.make_archive(tmp_path / "feed", "zip", tmp_path / "feed")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/new-city.md"])
def test_commands(page):
    for line in (line for block in blocks(page, "sh") for line in block.splitlines()):
        done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
        assert done.exit_code == 0, line


def test_python(capsys):
    for block in blocks("docs/python.md", "python"):
        exec(block, {})
    assert "total_cost" in capsys.readouterr().out
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in text and getattr(coilplan, name) for name in coilplan.__all__)


def test_study_file(study):
    append(study, "\n".join(blocks("docs/study-file.md", "toml")))
    for name, block in zip(("prices", "duties", "own"), blocks("docs/study-file.md", "csv"), strict=True):
        (study / f"{name}.csv").write_text(block)
    instance = prepare(study, {"energy.curve": "prices.csv", "candidates.files": "own.csv"}).instance
    assert [(site.id, site.status) for site in instance.sites[:2]] == [("yard", "existing"), ("site-s0", "existing")]
    assert (instance.vehicles[instance.duties[0].vehicle].name, len(instance.prices.road)) == ("articulated", 3)
    coilplan.new_study("shuttles", duties=study / "duties.csv", roads="roads.osm")
    assert prepare(Path("shuttles")).instance.duties[0].earliest_s[2] == 7 * 3600 + 12 * 60
