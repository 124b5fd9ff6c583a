import re
import shutil
from pathlib import Path

import pytest

import coilplan.optimize
from coilplan.optimize.core.compiled import source_digest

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
