"""A stored build is reused only while nothing that it came from has changed."""

import sqlite3
from contextlib import closing

import geopandas
import shapely

import coilplan
from coilplan.case_studies.prepared import prepare
from coilplan.network_build import build
from tests.feeds import Built, Feed
from tests.town import QUICK, lonlat


def test_a_renamed_table_is_a_change(tmp_path):
    study = Feed().trip("t1", "ABCDE", 480).repeat("t1", 480, 540, 900).study(tmp_path)
    assert len(Built(study).trips) == 4
    (tmp_path / "feed/frequencies.txt").rename(tmp_path / "feed/frequencies_old.txt")
    assert len(Built(study).trips) == 1


def test_an_edit_that_waits_in_a_geopackages_log_is_a_change(study):
    frame = geopandas.GeoDataFrame({"id": ["own"], "name": ["Old"]}, geometry=[shapely.Point(lonlat(0, 1))], crs=4326)
    frame.to_file(study / "own.gpkg", SPATIAL_INDEX="NO")
    keys = {"candidates.files": ["own.gpkg"]}
    with closing(sqlite3.connect(study / "own.gpkg", isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode=WAL")
        assert prepare(study, keys).network.sites[0].name == "Old"
        assert prepare(study, keys).reused
        before = (study / "own.gpkg").read_bytes()
        editor.execute("UPDATE own SET name = 'New'")
        assert (study / "own.gpkg").read_bytes() == before
        assert prepare(study, keys).network.sites[0].name == "New"


def test_a_new_builder_builds_again_but_not_for_a_stored_plan(study, monkeypatch):
    plan = coilplan.run(study, overrides=QUICK).plan
    monkeypatch.setattr(build, "builder_digest", lambda: "later")
    opened, fresh = prepare(study, plan.overrides, plan=plan), prepare(study)
    assert (opened.build, opened.reused) == (plan.build, True)
    assert (fresh.build == plan.build, fresh.reused) == (False, False)
    assert prepare(study, plan.overrides, plan=plan).build == plan.build
