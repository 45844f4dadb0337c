"""What a command costs."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).parents[1]
PREVALENS = (sys.executable, "-m", "prevalens")
RUSAGE_UNIT = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak: int
    """Resident bytes of the largest single process."""
    printed: str = ""


def timed(*command: object, folder: Path = CHECKOUT, cache: Path | None = None) -> Usage:
    """The compilation cache is empty unless one is given. A failure ends the benchmark."""
    # As installing does. Where Python may not write bytecode, each process would compile the source anew.
    compileall.compile_dir(CHECKOUT / "src", quiet=2)
    words = [str(word) for word in command]
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as output:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache or empty)}
        began = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=output, cwd=folder, env=environment)
        _, status, used = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        printed = output.read()
    if process.returncode:
        sys.exit(f"{' '.join(words)[:200]} failed with status {process.returncode}:\n{printed[-3000:]}")
    return Usage(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * RUSAGE_UNIT, printed)
