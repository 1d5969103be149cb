"""Compiles a function of one product for many, and keeps the result in memory and, if asked, on disk.

JAX's own cache saves the compiling but not the tracing, which would be most of a repeated command's time.
"""

import contextlib
import functools
import hashlib
import inspect
import math
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src import xla_bridge
from jax.experimental import serialize_executable

from bayesprice.runtime.progress import mention

_KEPT_FILES = 400
_KEPT_LOADED = 48  # each maps hundreds of pages of code, and a process may map only so many
_JAX_CACHE_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_FAST_COMPILE: tuple[Any, ...] = (
    {"xla_backend_optimization_level": 0},
    {"xla_cpu_use_fusion_emitters": False},
)
_PACKAGE = Path(__file__).parents[1]
_folder: Path | None = None
_loaded: dict[Any, Future[Any]] = {}  # the least recently used first
_lock = threading.Lock()
_unkept: list[float] = []  # JAX's threshold, once for each compile that is keeping out of its cache
_used_by: int | None = None  # the process in which JAX has run


def keep_in(folder: Path) -> None:
    """Keep executables in this folder from now on. It must be the user's alone, since they are code."""
    global _folder
    _folder = folder


def executable(
    function: Callable[..., Any], arguments: tuple[Any, Any], optimise: bool
) -> Callable[..., Any]:
    """`function(common, *each)`, mapped over the first axis of `each`, for arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    key = (function, structure, shapes, optimise)
    refuse_after_fork()
    with _lock:
        is_new = key not in _loaded
        found = _loaded[key] = Future() if is_new else _loaded.pop(key)
        while len(_loaded) > _KEPT_LOADED:
            del _loaded[next(iter(_loaded))]
    if is_new:
        try:
            path = _path(function, arguments, f"{shapes} {optimise}")
            found.set_result(
                (path and _read(path, arguments)) or _compile(function, arguments, optimise, path)
            )
        except BaseException as error:
            _loaded.pop(key, None)
            found.set_exception(error)
    return found.result()


def refuse_after_fork() -> None:
    """JAX's threads do not survive a fork, and the child would wait for them for ever."""
    if _used_by not in (None, os.getpid()):
        raise RuntimeError(
            "This process was forked after JAX had run, and would hang. Make or load the Pricer in each "
            "worker, and nowhere before the fork: drop gunicorn's --preload, use Celery's "
            "worker_process_init, or start processes with multiprocessing's 'spawn'."
        )


def _before_fork() -> None:
    global _used_by
    if _used_by is None and xla_bridge.backends_are_initialized():
        _used_by = os.getpid()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)


@contextlib.contextmanager
def _out_of_jax_cache() -> Iterator[None]:
    with _lock:
        _unkept.append(_unkept[0] if _unkept else jax.config.values[_JAX_CACHE_THRESHOLD])
        jax.config.update(_JAX_CACHE_THRESHOLD, math.inf)
    try:
        yield
    finally:
        with _lock:
            threshold = _unkept.pop()
            jax.config.update(_JAX_CACHE_THRESHOLD, math.inf if _unkept else threshold)


def _compile(
    function: Callable[..., Any], arguments: tuple[Any, Any], optimise: bool, path: Path | None
) -> Any:
    def over_products(common: Any, each: tuple[Any, ...]) -> Any:
        return jax.vmap(functools.partial(function, common))(*each)

    options = {} if optimise else fast_compile_options()
    if path is None:
        return jax.jit(over_products).lower(*arguments).compile(options)
    mention("Compiling for this kind of file. Later runs will be quicker.")
    # Code that came out of JAX's cache cannot be saved again whole. So this, named apart, never goes in.
    over_products.__name__ = "kept_over_products"
    with _out_of_jax_cache():
        compiled = jax.jit(over_products).lower(*arguments).compile(options)
    # A cache that cannot be written only costs time.
    with contextlib.suppress(Exception):
        code, _, structure = serialize_executable.serialize(compiled)
        _write(path, pickle.dumps((code, structure.unflatten(range(structure.num_leaves)))))
    return compiled


@functools.cache
def fast_compile_options() -> dict[str, Any]:
    """Code that runs three times slower and compiles up to five times faster, as far as this XLA allows."""
    options: dict[str, Any] = {}
    trivial = jax.jit(lambda: 0).lower()
    for option in _FAST_COMPILE:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            trivial.compile(option)
            options |= option
    return options if jax.default_backend() == "cpu" else {}


def _path(function: Callable[..., Any], arguments: Any, shapes: str) -> Path | None:
    """None for a user's model or policy, whose code could change unseen."""
    if _folder is None:
        return None
    try:
        description = _describe((function, jax.tree.structure(arguments)))
    except _Foreign:
        return None
    return _folder / f"{hashlib.sha256(f'{_environment()} {description} {shapes}'.encode()).hexdigest()}.code"


def _read(path: Path, arguments: tuple[Any, Any]) -> Any:
    try:
        digest, data = (content := path.read_bytes())[:32], content[32:]
        if hashlib.sha256(data).digest() != digest:
            return None
        code, result = pickle.loads(data)
        structures = jax.tree.structure((arguments, {})), jax.tree.structure(result)
        os.utime(path)
        if b"lapack_" in code:
            _bind_lapack()
        return serialize_executable.deserialize_and_load(
            code, *structures, execution_devices=jax.devices()[:1]
        )
    except Exception:
        return None


@functools.cache
def _bind_lapack() -> None:
    """JAX binds LAPACK only as it lowers a call to it. Loaded code that calls it before then would crash."""
    jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _write(path: Path, data: bytes) -> None:
    temporary = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
    temporary.write_bytes(hashlib.sha256(data).digest() + data)
    temporary.replace(path)
    for stale in sorted(path.parent.glob("*.code"), key=os.path.getmtime)[:-_KEPT_FILES]:
        stale.unlink()


@functools.cache
def _environment() -> str:
    """All that compiled code depends on: this package's source, the libraries, and the processor."""
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))))
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "numpyro", "optax")]
    features = sorted(name for name, has in np._core._multiarray_umath.__cpu_features__.items() if has)  # type: ignore[attr-defined]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    machine = platform.machine(), features, jax.devices()[0].device_kind, sys.version
    return repr((source.hexdigest(), versions, settings, machine))


class _Foreign(Exception):
    """Something from outside this package."""


def _describe(item: Any) -> str:
    """A pytree's structure, in words that are the same in every process."""
    if isinstance(item, jax.tree_util.PyTreeDef):
        return _describe((item.node_data(), *item.children()))
    if isinstance(item, tuple | list):
        return f"({','.join(map(_describe, item))})"
    if getattr(item, "is_built_in", False):
        return item.name
    if isinstance(item, str | int | float | None):
        return repr(item)
    if isinstance(item, type) or (inspect.isfunction(item) and item.__module__.startswith("bayesprice.")):
        return f"{item.__module__}.{item.__qualname__}"
    raise _Foreign
