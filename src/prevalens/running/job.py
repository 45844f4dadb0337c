"""Runs one job: `python -m prevalens.running.job PLAN_VARIABLE STEP PART THREADS MEMORY_MB`.

The job builds its folder under another name and renames it when whole, so a kill leaves nothing that could
pass for finished work.
"""

import contextlib
import logging
import os
import resource
import shutil
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path

from prevalens.errors import InputError, RunError
from prevalens.limits import Limits, collect_garbage_rarely, keep_libraries_to
from prevalens.running.atomic import move_into_place, unfinished, write_json
from prevalens.running.events import JobState, job_states, tell
from prevalens.running.failures import explain, private_note
from prevalens.running.lock import holder
from prevalens.running.plan import RECEIPT, Plan, load_plan
from prevalens.running.steps import STEPS, Job

log = logging.getLogger("prevalens")


def main(plan_variable: str, step: str, part: str, threads: str, memory_mb: str) -> int:
    keep_libraries_to(int(threads))
    collect_garbage_rarely()
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    plan = load_plan(Path(os.environ[plan_variable]))
    if any(job.wrong_input for job in job_states(plan)):
        log.info("Not started: the input is wrong, and a retry would not mend it.")
        return 2
    threading.Thread(target=_stop_when_run_ends, args=[plan], daemon=True).start()
    draft = unfinished(plan.folder(step, part))
    try:
        tell(plan, JobState(step, part, "running"))
        with tempfile.TemporaryDirectory(prefix="prevalens-") as scratch:
            _build(Job(plan, part, draft, Limits(int(threads), int(memory_mb), Path(scratch))), step)
        tell(plan, JobState(step, part, "done"))
    except Exception as error:
        shutil.rmtree(draft, ignore_errors=True)
        _report(error, plan, step, part)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _build(job: Job, step: str) -> None:
    started = time.monotonic()
    log.info("%s %s: %d threads, %d MB", step, job.part, job.limits.threads, job.limits.memory_mb)
    job.out.mkdir(parents=True)
    job.require_inputs_unchanged()
    try:
        facts = STEPS[step](job) or {}
    finally:
        # Also after a failure: a file that grows under the reader also breaks the parse.
        if step != "publish":
            job.require_inputs_unchanged()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    facts |= {
        "run": job.plan.run_id,
        "seconds": round(time.monotonic() - started, 2),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "peak_mb": usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10),
    }
    write_json(job.out / RECEIPT, facts)
    folder = job.plan.folder(step, job.part)
    shutil.rmtree(folder, ignore_errors=True)
    move_into_place(job.out, folder)
    log.info("done: %s", facts)


def _report(error: Exception, plan: Plan, step: str, part: str) -> None:
    message = explain(error, step, plan)
    with contextlib.suppress(OSError):
        tell(plan, JobState(step, part, "failed", message, isinstance(error, InputError)))
        if not isinstance(error, InputError | RunError):
            private_note(plan).write_text("".join(traceback.format_exception(error)), encoding="utf-8")
            log.error("%s", "".join(traceback.format_tb(error.__traceback__)))
    log.error("error: %s", message)


def _stop_when_run_ends(plan: Plan) -> None:
    """A job that outlives a killed run may finish, but gives way as soon as another run begins."""
    while holder(plan.work) == plan.run_id:
        time.sleep(0.5)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
