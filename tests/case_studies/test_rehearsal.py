import gc
import sys
from contextlib import suppress

import pytest

import coilplan
from coilplan.case_studies import rehearsal
from coilplan.optimize.check.stress.simulation import simulate
from coilplan.optimize.core import compiled
from coilplan.optimize.instance import PAPER, PHYSICAL
from coilplan.optimize.physical.search import search_physical
from coilplan.optimize.solve import Search
from tests.town import QUICK, WHOLE_COST, instance_of


@pytest.fixture
def started(monkeypatch):
    """The processes that are started, with the cache taken to be empty."""
    processes, start = [], rehearsal._start
    monkeypatch.setattr(rehearsal, "has_empty_cache", lambda part: True)
    monkeypatch.setattr(rehearsal, "_start", lambda preset: processes.append(start(preset)) or processes[-1])
    return processes


def test_the_rehearsal_calls_kernels_with_the_types_of_a_real_run(study):
    rehearsal.rehearse(PHYSICAL)
    rehearsed = [list(kernel.signatures) for kernel in (search_physical, simulate)]
    coilplan.run(study, overrides=QUICK | WHOLE_COST | {"rules.reliability": 0.5})
    assert [kernel.signatures for kernel in (search_physical, simulate)] == rehearsed


@pytest.mark.parametrize("preset", [PHYSICAL, PAPER], ids=lambda preset: preset.name)
def test_the_process_runs_through_beside_a_script_named_like_a_library(preset, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    with rehearsal._start(preset) as process:
        assert process.wait() == 0


def test_the_process_ends_with_a_run_that_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with rehearsal._start(PHYSICAL) as process:
        process.stdin.close()
        assert process.wait() == 1


def test_ctrl_c_leaves_no_process(study, started):
    with suppress(KeyboardInterrupt), rehearsal.compiling_ahead(instance_of(study, **WHOLE_COST), Search(threads=2)):
        raise KeyboardInterrupt
    assert [process.returncode is not None for process in started] == [True]


def test_one_thread_means_one_process(study, started):
    with rehearsal.compiling_ahead(instance_of(study, **WHOLE_COST), Search(threads=1)):
        assert not started


def test_a_run_goes_on_if_no_process_can_be_started(study, started, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(study / "no python"))
    usual = gc.get_threshold()
    assert coilplan.run(study, threads=2, overrides=QUICK | WHOLE_COST).plan.vehicles
    assert gc.get_threshold() == usual


def test_nothing_is_compiled_ahead_for_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiled, "_cache_folder", compiled._cache_folder.__wrapped__)
    for base, is_empty in ((tmp_path, True), (tmp_path / "file", False)):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(base))
        assert compiled.has_empty_cache("fleet") == is_empty
