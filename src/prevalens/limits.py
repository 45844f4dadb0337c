"""What one job may use."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Limits:
    threads: int = 1
    memory_mb: int = 4000
    """For the whole process, not for DuckDB alone."""
    scratch: Path = field(default_factory=lambda: Path(tempfile.gettempdir()))
