import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import coilplan.optimize
from coilplan.optimize.core import compiled
from coilplan.optimize.core.compiled import entry, kernel, source_digest

PACKAGE = Path(coilplan.optimize.__file__).parent


def text_of(part):
    return "".join(source.read_text(encoding="utf-8") for source in (PACKAGE / part).rglob("*.py"))


@pytest.mark.parametrize("part", [own.name for own in sorted(PACKAGE.iterdir()) if "\n@entry" in text_of(own.name)])
def test_an_edit_to_any_folder_that_a_part_imports_names_another_compile_cache(tmp_path, part):
    package = shutil.copytree(PACKAGE, tmp_path / "optimize")
    imported = {part, *re.findall(r"from coilplan\.optimize\.(\w+)", text_of(part))}
    sources = [source for folder in imported for source in (package / folder).rglob("*.py")]
    digests = {source_digest(package, part)}
    for source in sources:
        source.write_bytes(source.read_bytes() + b"\n")
        digests.add(source_digest(package, part))
    assert len(digests) == len(sources) + 1 > 5


class Scale(NamedTuple):
    factors: np.ndarray
    offset: float


class Sums(NamedTuple):
    is_on: bool
    scale: Scale
    totals: np.ndarray


@kernel
def add_scaled(scale, totals, at):
    totals[at] = totals[at - 1] * scale.factors[at] + scale.offset


@entry
def add_all(sums: Sums) -> float:
    for at in range(len(sums.totals) * sums.is_on):
        add_scaled(sums.scale, sums.totals, at)
    return sums.totals[-1]


def test_a_kernel_reads_nested_tuples_and_sees_its_own_writes():
    for offset, is_on in ((0.5, True), (2.0, True), (1.0, False)):
        factors, expected = np.arange(5.0), np.ones(5)
        for at in range(5 * is_on):
            add_scaled.py_func(Scale(factors, offset), expected, at)
        sums = Sums(is_on, Scale(factors, offset), np.ones(5))
        assert add_all(sums) == expected[-1]
        assert sums.totals.tolist() == expected.tolist()


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_cache_file_that_was_cut_short_is_written_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(compiled, "_cache_folder", lambda part: str(tmp_path))
    sums = Sums(True, Scale(np.zeros(2), 3.0), np.ones(2))
    assert entry(add_all.py_func)(sums) == 3
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert entry(add_all.py_func)(sums) == 3 and file.read_bytes()
