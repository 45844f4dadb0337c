"""What a results folder says about how it was made."""

import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from prevalens.results.schema import FORMAT_VERSION
from prevalens.running.fingerprints import Fingerprint, code_digest, versions


def describe(command: str, inputs: Mapping[str, Fingerprint]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions() | {"python": platform.python_version(), "code": code_digest()},
        "inputs": [{"path": path, "bytes": one.size, "sha256": one.sha256} for path, one in inputs.items()],
    }
