"""What one job may use."""

import atexit
import gc
import os
import resource
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

# Each thread of each library reserves a stack, buffers and a heap of its own, though it may never use them.
ADDRESS_SPACE_MB_PER_THREAD = 2048
MAX_AREAS = 60_000


@dataclass(frozen=True)
class Limits:
    threads: int = 1
    memory_mb: int = 4000
    """For the whole process, not for DuckDB alone."""
    scratch: Path = field(default_factory=lambda: Path(tempfile.gettempdir()))
    cache: Path | None = None
    """A folder that the same job, with the same code, finds again in the next run."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def address_space_mb() -> int | None:
    """The limit that `ulimit -v` sets, if there is one."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if limit == resource.RLIM_INFINITY else limit // 2**20


def fit_address_space() -> None:
    """Libraries start a thread for each core, which on a large node would use up the limit at once."""
    if limit := address_space_mb():
        os.environ.setdefault("MALLOC_ARENA_MAX", "8")  # For the jobs: glibc reserves 64 MB an arena.
        if (threads := max(1, limit // ADDRESS_SPACE_MB_PER_THREAD)) < usable_cores():
            keep_libraries_to(threads)


def collect_garbage_rarely() -> None:
    """Importing and tracing make millions of objects that live on; the default would keep scanning them."""
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)  # Or the last sweep of them delays the exit by most of a second.


def keep_libraries_to(threads: int) -> None:
    """Polars, Arrow, BLAS and XLA size their thread pools from these, once, when they are first imported."""
    for name in ("POLARS_MAX_THREADS", "RAYON_NUM_THREADS", "OMP_NUM_THREADS", "NPROC"):
        os.environ[name] = str(threads)
    # Our matrices are small, and its threads spin while they wait, which can cost more than the fit.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
