"""Build a network from settings, or reuse the stored one if nothing that it depends on has changed."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from coilplan.files import content_digest, digest_of_files, read_file
from coilplan.geo.rasters import raster_digest
from coilplan.geo.settings import HEIGHT_KEYS
from coilplan.network_build.network import FORMAT, Network
from coilplan.network_build.published.evrptw import read_evrptw
from coilplan.network_build.published.evsp import Evsp, evsp_network, read_evsp
from coilplan.network_build.published.source import Published, published_network
from coilplan.network_build.settings import BuildSettings

OnStep = Callable[[str, float], None]
"""Called with the name of a step and the share of it that is done."""

_KEPT_BUILDS = 12  # beside those that stored plans need
_CHAINING_KEYS = frozenset({"use_blocks", "interlining", "layover_s", "charging_share", "depot_slack_s"})


class Build(NamedTuple):
    network: Network
    name: str | None  # of its file; a published instance has none
    reused: bool


def read_published(path: Path) -> Published | Evsp:
    """A published instance in any of the formats, which its first character tells apart."""
    from coilplan.network_build.published.node_link import read_node_link  # NetworkX is slow to import

    first = read_file(path, "the instance").lstrip(b"\xef\xbb\xbf \r\n\t")[:1]
    if first.isdigit():
        return read_evsp(path)
    published = read_node_link(path) if first == b"{" else read_evrptw(path)
    published.hoist_uniform_values()
    return published


def build_network(
    settings: BuildSettings, folder: Path, plans: Iterable[Path], on_step: OnStep, made_for: str | None = None
) -> Build:
    """Builds and downloads are kept under `folder`. Old builds make room, unless one of `plans` names them.

    `made_for` is the build that a stored plan names. It serves while the inputs are the same, whoever built it.
    """
    if settings.instance:  # quicker to read again than to store
        source = read_published(Path(settings.instance))
        network = evsp_network(source) if isinstance(source, Evsp) else published_network(source, settings, [])
        return Build(network, None, reused=False)
    prefix = f"network{FORMAT}-"  # which no format-1 build has: those cannot be built again, and so always stay
    inputs = f"{prefix}{fingerprint(settings, settings, _CHAINING_KEYS)}"
    path = folder / "build" / f"{inputs}-{builder_digest()}.json.gz"
    for stored in (*(own for own in path.parent.glob(f"{inputs}*.json.gz") if own.name == made_for), path):
        if stored.exists():
            return Build(Network.load(stored), stored.name, reused=True)
    from coilplan.network_build.city import city_network  # its libraries take a second to import

    network = city_network(settings, folder / "downloads", on_step)
    network.save(path)
    _evict(sorted(path.parent.glob(f"{prefix}*.json.gz"), key=lambda each: -each.stat().st_mtime)[_KEPT_BUILDS:], plans)
    return Build(network, path.name, reused=False)


def _evict(stale: list[Path], plans: Iterable[Path]) -> None:
    for plan in plans if stale else ():
        with suppress(OSError):
            content = plan.read_bytes()
            stale = [build for build in stale if build.name.encode() not in content]
    for build in stale:
        build.unlink(missing_ok=True)


@cache
def builder_digest() -> str:
    """A hash of the code that builds, so that a mended reader is never passed over for its old result."""
    package = Path(__file__).parents[1]
    sources = [*package.glob("*.py"), *(package / "geo").rglob("*.py"), *(package / "network_build").rglob("*.py")]
    return digest_of_files(sorted(sources))[:8]


def fingerprint(
    keys: BaseModel,
    inputs: BuildSettings,
    unused_timetable_keys: Iterable[str] = (),
    digest_of: Callable[[Path], str] = content_digest,
) -> str:
    """A hash of `keys` and of the content of every file that `inputs` names, so that a study can be moved.

    Settings at their default are left out, so that a release can add one and still find stored builds.
    """
    own = inputs.timetable
    timetable_keys = {"gtfs", "duties", *unused_timetable_keys, *(["area"] if own.area_file else [])}
    raster = inputs.roads.elevation_file
    height_keys = HEIGHT_KEYS if not inputs.roads.has_heights else ("elevation", "elevation_url") if raster else ()
    unused = {"roads": {"file", *height_keys}, "timetable": timetable_keys, "candidates": {"files"}}
    digest = hashlib.sha256(keys.model_dump_json(exclude=unused, exclude_defaults=True).encode())
    for name in (inputs.roads.file, own.gtfs, own.duties, *inputs.candidates.files, *filter(None, [own.area_file])):
        digest.update((str(name) if name in (None, "none") else digest_of(Path(name))).encode())
    if raster:
        digest.update(raster_digest(Path(raster)).encode())
    return digest.hexdigest()[:16]
