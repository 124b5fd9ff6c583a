import socket
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import coilplan
from coilplan import InputError, Plan
from coilplan.case_studies.paper_studies import paper_grid
from coilplan.case_studies.study import load_study
from coilplan.serving.form import read_settings
from tests.town import QUICK

SEEDS = {"search.seed": list(range(8))}
SLOWER = {"search.iterations": 20_000, "search.bound": False}


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_failed_run_does_not_end_the_rest(study):
    vary = {"vehicle.battery_kwh": [40, 0.1, -5], "sites.price": [1000, 2000]}
    table = coilplan.sweep(study, vary, overrides=QUICK | {"rules.split_duties": False})
    assert table.status.tolist() == ["ok", "ok", "failed", "failed", "failed", "failed"]
    assert table.building_cost[1] == pytest.approx(2 * table.building_cost[0])
    assert "runs out of energy" in table.error[2]
    assert pd.read_csv(study / "out/sweep/results.csv").total_cost[0] == pytest.approx(table.total_cost[0])
    assert "4 runs failed" in (study / "out/sweep/report.html").read_text(encoding="utf-8")
    assert len(list(study.glob("build/*"))) == 1


def test_a_changed_input_is_not_resumed_from(study):
    def cost():
        return coilplan.sweep(study, {"search.seed": [0]}, overrides=QUICK | {"energy.curve": "prices.csv"}).total_cost[
            0
        ]

    (study / "prices.csv").write_text("time,price\n0:00,0.5")
    dear = cost()
    (study / "prices.csv").write_text("time,price\n0:00,0.4")
    assert cost() < dear


def test_a_mistyped_key_stops_the_sweep_at_once(study):
    with pytest.raises(InputError, match="Did you mean"):
        coilplan.sweep(study, {"vehicle.batery_kwh": [1, 2]})


@pytest.mark.parametrize("name", ["consumption", "detours", "solar", "lanes"])
def test_the_papers_studies_are_valid_grids(study, name):
    for key, values in paper_grid(name, load_study(study)).items():
        assert len({load_study(study, {key: value}).model_dump_json() for value in values}) == len(values) > 1


def test_a_killed_sweep_resumes(cli, study):
    arguments = [
        "sweep",
        study,
        "--vary",
        "search.seed=0,1,2,3,4,5,6,7",
        "--threads",
        1,
        "--iterations",
        20_000,
        "--set",
        "search.bound=false",
    ]
    runs = study / "out/sweep/runs"
    with subprocess.Popen(
        [sys.executable, "-m", "coilplan", *map(str, arguments)], stdout=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: len(list(runs.glob("[!.]*.json"))) >= 2 or process.poll() is not None)
        process.kill()
    finished = {path: path.stat().st_mtime_ns for path in runs.glob("[!.]*.json")}
    assert 2 <= len(finished) < 8
    (runs / ".partial-1-1-cut.json").write_text("{")
    assert f"{len(finished)} of 8 runs are finished already" in cli(*arguments)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert sorted(Plan.load(path).search.seed for path in runs.iterdir()) == list(range(8))


def test_a_cluster_that_loses_a_worker_gives_the_same_table(study, tmp_path):
    from distributed import Client

    local = coilplan.sweep(study, SEEDS, overrides=SLOWER, name="local")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local_only = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["scheduler", "--port", str(port), *local_only],
        *[["worker", address, "--nthreads", "1", "--no-nanny", *local_only]] * 2,
    ]
    processes = [subprocess.Popen([*dask, *command], cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]

    def kill_one_midway():
        wait_for(lambda: list(study.glob("out/cluster/runs/*.json")))
        finished_at_kill.append(len(list(study.glob("out/cluster/runs/*.json"))))
        processes[1].kill()

    finished_at_kill, killer = [], threading.Thread(target=kill_one_midway, daemon=True)
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        killer.start()
        remote = coilplan.sweep(study, SEEDS, overrides=SLOWER, scheduler=address, name="cluster")
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert finished_at_kill[0] < 8
    assert set(remote.status) == {"ok"}
    pd.testing.assert_frame_equal(remote, local)


def test_asking_for_the_default_time_limit_is_not_the_same_as_asking_for_none(study):
    limit = {"search.time_limit_s": 30}
    assert len({coilplan.sweep(study, {"search.seed": [0]}, overrides=own).plan[0] for own in ({}, limit)}) == 2
    assert read_settings(limit, load_study(study), {}) == limit
