"""How kernels are compiled and cached, and their random numbers."""

import os
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.core.runtime import rtsys

from coilplan.files import digest_of_files
from coilplan.optimize.core.bundles import pass_by_address
from coilplan.optimize.core.inner_compiler import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
_FIELD_TYPES = {int: np.int64, bool: np.bool_, float: np.float64}

# Kernels work in arrays that the caller owns. Without reference counts they compile sooner, and threads
# do not fight over the counts of shared arrays.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _compiled(function, no_cpython_wrapper=True, pipeline_class=InnerCompiler)


def inlined(function: Function) -> Function:
    """A kernel that is pasted into its callers. That saves a call, and compiles it once for each."""
    return _compiled(function, inline="always")


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    The named tuples among its annotated arguments become bundles, for all kernels.
    """
    _bundle_arguments(function)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder = _cache_folder(function.__module__.split(".")[2])
    try:
        dispatcher = _compiled(function, cache=bool(folder))
    finally:
        numba.config.CACHE_DIR = usual
    _load_without_registries(getattr(dispatcher, "_cache", None))
    return dispatcher


def _load_without_registries(stored: Any) -> None:
    """Before it reads machine code, Numba imports all that it can compile, which is a fifth of a small town's run."""
    if not (hasattr(stored, "_load_overload") and hasattr(stored, "_guard_against_spurious_io_errors")):
        return

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            with stored._guard_against_spurious_io_errors():
                return stored._load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):  # a file was cut short, as by a power cut: compile anew
            stored.flush()
            return None

    stored.load_overload = load_overload


def _bundle_arguments(owner: Callable[..., Any]) -> None:
    for kind in get_type_hints(owner).values():
        if hasattr(kind, "_fields"):
            pass_by_address(kind)
            _bundle_arguments(kind)


def _compiled(function: Function, **options: object) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if usual := getattr(dispatcher, "get_call_template", None):
        # Numba would compile the function anew for each constant passed to it, which doubles the first run.
        dispatcher.get_call_template = lambda types, named: usual(tuple(map(numba.types.unliteral, types)), named)
    return cast(Function, dispatcher)


def has_empty_cache(part: str) -> bool:
    """Whether machine code of this part of `optimize` can be kept on disk, and there is none yet."""
    folder = _cache_folder(part)
    return bool(folder) and not any(Path(folder).rglob("*.nbc"))


@cache
def _cache_folder(part: str) -> str:
    """Named after the sources of a part of `optimize`, because Numba misses edits to a callee in another file."""
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(base, "coilplan", f"{part}-{source_digest(Path(__file__).parents[1], part)}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""


def source_digest(package: Path, part: str) -> str:
    """A hash of the part and of all below it. Kernels also bake in constants and row types from plain modules."""
    folders = {part, "core", "instance", *(("paper", "physical") if part == "bound" else ())}
    return digest_of_files(sorted(file for folder in folders for file in (package / folder).rglob("*.py")))[:16]


@cache
def dtype_of(row_type: type) -> np.dtype:
    """The structured dtype with the annotated fields of `row_type`. Kernels read a row's fields as attributes."""
    fields = [(name, _FIELD_TYPES.get(kind, kind)) for name, kind in get_type_hints(row_type).items()]
    return np.dtype(fields, align=True)


def records(row_type: type, count: int) -> np.ndarray:
    """A zeroed array of `count` rows."""
    return np.zeros(count, dtype_of(row_type))


def stacked(tables: list[np.ndarray]) -> np.ndarray:
    """A new array of all their rows. They are joined as bytes, because NumPy copies rows field by field."""
    return np.concatenate([np.ascontiguousarray(table).view(np.uint8) for table in tables]).view(tables[0].dtype)


def random_state(*seeds: int) -> np.ndarray:
    """A generator for `uniform` and `below`, fixed by the seeds."""
    # Padded to a cache line, so that two threads never write to the same one.
    return np.random.SeedSequence(seeds).generate_state(16, np.uint64)


@kernel
def scramble(value: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def uniform(random: np.ndarray) -> float:
    """A number in [0, 1)."""
    random[8] += np.uint64(0x9E3779B97F4A7C15)
    return float(scramble(random[8]) >> np.uint64(11)) / 2.0**53


@kernel
def below(random: np.ndarray, count: int) -> int:
    """A random whole number from 0 to `count - 1`."""
    return int(uniform(random) * count)
