"""Compilation of numba kernels, and where the results are kept.

numba's own cache looks at one source file only, needs a writable install or home, and lets ranks that start
together overwrite each other's index. Here the folder is named after all kernel sources, and a lock lets one
process compile while the others wait and then load.
"""

import fcntl
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

config: Any = numba.config  # its settings, and njit's options, are made at run time
njit: Any = numba.njit

OPTIONS = {
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "_nrt": False,  # without numba's runtime, kernels cannot allocate, and pay for no reference counts in their loops
}

_COMPILES = re.compile(rb"^(?:from|import) (?:numba|ensemble\.kernels\.jit)\b", re.MULTILINE)
_OWN_IMPORT = re.compile(rb"^from (ensemble[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel_sources(package: Path = Path(__file__).parents[1]) -> list[Path]:
    """The files that compiled code can depend on: those that hold kernels, and all that they import."""
    waiting = [file for file in package.rglob("*.py") if _COMPILES.search(file.read_bytes())]
    found: set[Path] = set()
    while waiting:
        file = waiting.pop()
        if file not in found:
            found.add(file)
            waiting += _imported_files(file, package)
    return sorted(found)


def _imported_files(file: Path, package: Path) -> list[Path]:
    """The package's modules that `file` imports, as `from module import name` or `from folder import module`."""
    candidates = []
    for module, names in _OWN_IMPORT.findall(file.read_bytes()):
        place = package.parent.joinpath(*module.decode().split("."))
        candidates.append(place.with_suffix(".py"))
        candidates += [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return [candidate for candidate in candidates if candidate.is_file()]


def _fingerprint() -> str:
    """A name that changes with numba's version, the target processor and any kernel source."""
    digest = hashlib.sha256(f"{numba.__version__} {config.CPU_NAME} {config.CPU_FEATURES}".encode())
    for file in kernel_sources():
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> list[Path]:
    """The places for the cache, in order of preference."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    homes = [os.environ.get("NUMBA_CACHE_DIR"), user_cache]
    roots = [Path(home, "multipole-ensemble") for home in homes if home]
    return [*roots, Path(tempfile.gettempdir(), f"multipole-ensemble-{os.getuid()}")]


@cache
def cache_folder() -> Path:
    """The first writable of $NUMBA_CACHE_DIR, the user's cache folder and a private temporary folder."""
    name = _fingerprint()
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(0o700, parents=True, exist_ok=True)
            if root.stat().st_uid == os.getuid():  # the cache holds code: trust no one else's
                folder = root / name
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()  # fails unless the folder is writable
                return folder
    return Path(tempfile.mkdtemp(prefix="multipole-ensemble-"))


def is_cold() -> bool:
    """Whether the transforms have yet to be compiled."""
    return not any(cache_folder().rglob("*transform_planes*.nbc"))


@contextmanager
def _file_lock(name: str) -> Iterator[None]:
    cache_folder().mkdir(0o700, parents=True, exist_ok=True)
    with (cache_folder() / f"{name}.lock").open("w") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once for each machine and set of argument types."""
    usual_folder = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder())
    try:
        dispatcher = njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual_folder

    # numba has no public hook around both the look-up in its cache and the compilation. See pyproject.toml.
    load_or_compile = dispatcher.compile

    def load_or_compile_alone(signature: object) -> object:
        with _file_lock(f"{function.__module__}.{function.__name__}"):
            return load_or_compile(signature)

    dispatcher.compile = load_or_compile_alone
    return dispatcher


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def inline(function: Function) -> Function:
    """A step of a kernel, which is compiled into its caller and so costs no call."""
    return njit(inline="always", **OPTIONS)(function)
