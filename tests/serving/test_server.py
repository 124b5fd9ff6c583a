import json
import shlex
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import coilplan
from coilplan.case_studies.study import identity, load_study
from coilplan.case_studies.watcher import Watcher
from coilplan.cli import app
from coilplan.network_build import build
from coilplan.serving.server import listening
from tests.town import QUICK, WHOLE_COST, feed_tables, lonlat, set_keys, write_town


def site(x, y, name="Mine", own_id="mine"):
    lon, lat = lonlat(x, y)
    return {"id": own_id, "name": name, "lat": lat, "lon": lon}


def test_the_command_repeats_a_scenario_and_the_study_stays_as_it_is(serve, tmp_path):
    odd, tables = 'a.b="c" $(d) \'e"', feed_tables()
    for row in (*tables["stops"], *tables["stop_times"]):
        row[:] = [odd if cell == "s0" else cell for cell in row]
    (tmp_path / "my town's").mkdir()
    folder = write_town(tmp_path / "my town's", tables, **WHOLE_COST, **QUICK)
    coilplan.run(folder, overrides={"costs.per_km": 0.5})
    before = {path: path.read_bytes() for path in (folder / "study.toml", *folder.glob("out/*.*"))}
    served = serve(folder)
    settings = {
        f'chargers."site-{odd}".status': "required",
        "candidates.sites": [site(3, 1, 'It\'s "new" \\ `x` 🚌')],
        "timetable.depot": [lonlat(1, 0)[::-1]],
        "vehicle.battery_kwh": "45,90",
        "sites.price": "150 000",
        "energy.price": "0,25",
    }
    scenario = served.run(settings, "../Ü <b>")
    assert scenario["id"] == "u-b"
    assert f"site-{odd}" in scenario["built"]
    assert before == {path: path.read_bytes() for path in before}
    plan = coilplan.Plan.load(folder / "out/scenarios/u-b/plan.json")
    assert [plan.overrides[key] for key in ("costs.per_km", "energy.price", "sites.price")] == [0.5, 0.25, 150_000]
    assert CliRunner().invoke(app, shlex.split(scenario["command"])[1:], catch_exceptions=False).exit_code == 0
    again = coilplan.load(folder).plan
    assert (again.overrides, again.total_cost, again.vehicles) == (plan.overrides, plan.total_cost, plan.vehicles)


def test_other_sites_and_names_are_refused(served):
    for headers in (
        {"Host": f"town.example:{served.port}"},
        {"Origin": "https://town.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        for method, path in (("GET", "/"), ("GET", "/scenarios/_study/plan.json"), ("POST", "/api/stop")):
            assert served.ask(method, path, headers=headers)[0] == 403
    for token in ("", "wrong", "é"):
        assert served.ask("POST", "/api/stop", headers={"X-Coilplan-Token": token})[0] == 403
    assert served.ask("POST", "/api/stop", headers={"Host": f"localhost:{served.port}"})[0] == 200
    assert "frame-ancestors 'none'" in served.ask("GET", "/")[2]["Content-Security-Policy"]
    assert "frame-ancestors 'self'" in served.ask("GET", "/scenarios/_study/map.html")[2]["Content-Security-Policy"]


def test_no_request_names_a_file(served, tmp_path):
    for key in ("roads.file", "search.start", "energy.curve", "candidates.files", "candidates", "roads.overpass_url"):
        assert "cannot be set from the page" in served.start({key: "other.csv"})["errors"][key]
    assert served.start({"candidates.sites": [site(3, 1) | {"file": "x"}]})["errors"]["candidates.sites"]
    (tmp_path / "private.txt").write_text("private")
    (served.folder / "out/scenarios/_study/report.html").unlink()
    (served.folder / "out/scenarios/_study/report.html").symlink_to(tmp_path / "private.txt")
    for path in ("_study/report.html", "../plan.json", "%2e%2e/plan.json", "_study/..%2f..%2f..%2fstudy.toml"):
        assert served.ask("GET", f"/scenarios/{path}")[0] == 404
    assert served.ask("GET", "/assets/../app.py")[0] == 404
    assert served.ask("DELETE", "/api/scenarios/..")[0] == 404
    assert served.ask("POST", "/api/run", {"base": "..", "settings": {}})[0] == 404
    assert served.ask("POST", "/api/run", [1])[0] == 400


def test_each_wrong_value_gets_its_own_message(served):
    wrong = {
        "sites.price": ("92.000", "could mean two things"),
        "sites.power_kw": ("-5", "greater than 0"),
        "energy.price": ("cheap", "not a number"),
        "lanes.price": ("", "the study has 75 007.5"),
        "vehicle.battery_kwh": ("40, 0", "greater than 0"),
        "search.iterations": ("1.5", "integer"),
        "timetable.depot": ([[95, 10]], "within 90 degrees"),
        "candidates.sites": ([site(3, 1, "a\0b")], "one line"),
    }
    errors = served.start({key: value for key, (value, _) in wrong.items()} | {"vehicle.price": "5"})["errors"]
    assert {key: words in errors[key] for key, (_, words) in wrong.items()} == dict.fromkeys(errors, True)
    served.start({"candidates.sites": [site(900, 1)]})
    assert "km from the stops" in served.wait()["errors"]["candidates.sites"]
    assert [path.name for path in (served.folder / "out/scenarios").iterdir()] == ["_study"]


def test_scenarios_outlive_the_server_and_keep_their_builds(served, serve, monkeypatch):
    monkeypatch.setattr(build, "_KEPT_BUILDS", 1)
    first = served.run({"candidates.sites": [site(3, 1)]}, "NUL")
    second = served.run({"candidates.sites": [site(3, 0)]}, "nul!", base=first["id"])
    assert (first["id"], second["id"]) == ("nul-2", "nul-3")
    assert "name" in served.start({}, "NUL")["errors"]
    for path in served.folder.glob("out/scenarios/*/plan.json"):
        assert (served.folder / "build" / json.loads(path.read_text())["build"]).exists()
    assert served.ask("DELETE", "/api/scenarios/nul-2")[0] == 200
    set_keys(served.folder, {"energy.price": 0.5})
    found = serve(served.folder).scenarios()
    assert list(found) == ["_study", "nul-3"]
    assert "no longer fits" in found["_study"]["notes"][0]
    assert "study.toml has changed" in found["nul-3"]["notes"][0]


def test_a_new_site_may_displace_a_forbidden_one(served):
    scenario = served.run({'chargers."site-s0".status': "forbidden", "candidates.sites": [site(0, 1)]})
    assert "site-s0" not in scenario["names"]
    assert '"West" was forbidden' in scenario["notes"][0]


def test_a_study_without_a_plan_gets_its_first(serve, tmp_path):
    served = serve(write_town(tmp_path, **QUICK))
    assert not served.scenarios()["_study"]["rows"]
    assert served.run({})["built"]
    assert not (served.folder / "out/plan.json").exists()


def test_own_sites_count_only_when_set(study):
    assert "sites" not in identity(load_study(study))["candidates"]
    with pytest.raises(coilplan.InputError, match='"mine" is used twice'):
        coilplan.run(study, overrides={"candidates.sites": [site(1, 1), site(3, 1)]})


def test_a_port_in_use_is_named(served):
    with (
        pytest.raises(coilplan.InputError, match=f"Port {served.port} cannot be used"),
        listening(served.folder, served.port, Watcher()),
    ):
        pass


def test_without_flask_the_extra_is_named(study):
    program = "import sys; sys.modules['flask'] = None; from coilplan.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", program, "serve", study], capture_output=True, text=True)
    assert (done.returncode, 'extra "serve"' in done.stderr, "Traceback" in done.stderr) == (2, True, False)
