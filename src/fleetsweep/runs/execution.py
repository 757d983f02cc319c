"""Carries out a prepared run: opens the store, computes what it lacks, and closes it."""

import os
from collections.abc import Callable
from contextlib import suppress

from fleetsweep.cluster.pool import Pool
from fleetsweep.core.errors import InputError
from fleetsweep.core.progress import RunProgress
from fleetsweep.runs.extension import extend, new_manifest, with_new_defaults, with_new_remarks
from fleetsweep.runs.failures import FAILURES, error_text
from fleetsweep.runs.preparation import PreparedRun
from fleetsweep.runs.scheduler import Scheduler
from fleetsweep.runs.solving.journal import JOURNALS
from fleetsweep.runs.tracker import Tracker
from fleetsweep.storage.checks import StorageError
from fleetsweep.storage.layout import check_names
from fleetsweep.storage.manifest import Manifest
from fleetsweep.storage.repair import repair
from fleetsweep.storage.store import Store, open_store
from fleetsweep.storage.writer import Writer, open_writer
from fleetsweep.studies.registry import worker_modules


def execute(
    run: PreparedRun,
    out: str | os.PathLike[str],
    pool: Pool,
    *,
    overwrite: bool = False,
    show: Callable[[RunProgress], None] = lambda progress: None,
) -> Store:
    """Compute and store every case, and return the finished store.

    A case or scenario that fails raises nothing here. The store's ledger lists it.

    Args:
        run: The cases and their inputs.
        out: The store, which is created or continued.
        pool: The workers.
        overwrite: Remove the results that are there first.
        show: Called with the run's progress several times a second.

    Raises:
        InputError: The store holds a different run, or every solve refused its input.
    """
    wanted = new_manifest(run)
    check_names(wanted)
    pool.preload(*worker_modules(run.source.settings["study"]), type(run.study).__module__)
    with open_writer(out) as writer:
        store = _open(run, wanted, writer, overwrite=overwrite)
        tracker = Tracker(writer, store.ledger, show)
        try:
            scheduler = Scheduler(run, store, writer, pool, tracker)
            scheduler.run()
            writer.remove(JOURNALS)
            writer.consolidate(store.manifest)
        except BaseException as error:
            _close_early(writer, tracker, error)
            raise
        has_failures = any(case.failures for case in store.ledger.cases.values())
        store.ledger.state = "failed" if has_failures else "complete"
        tracker.save()
    # Some bad input shows only in the solve. If that is all there is, it is reported as such.
    refusals = [error for error in scheduler.errors if isinstance(error, InputError)]
    if len(refusals) == len(run.cases):
        raise InputError(f"{run.source.name}: {refusals[0]}")
    return open_store(out)


def _open(run: PreparedRun, wanted: Manifest, writer: Writer, *, overwrite: bool) -> Store:
    """Repair and lay out the store. The one returned has the ledger that the run keeps current."""
    earlier = None if overwrite else writer.existing()
    store = Store(writer.objects)
    store.manifest = wanted
    if earlier is not None:
        stored = with_new_remarks(with_new_defaults(earlier.manifest, run), earlier, run)
        store.manifest = extend(stored, wanted, store.name)
    writer.check_room(store.manifest)
    if earlier is None:
        writer.clear()
    store.ledger = repair(writer, store.manifest, [case.layout for case in run.cases], earlier)
    writer.lay_out(store.manifest, run.inputs, store.ledger)
    writer.remove(FAILURES)
    return store


def _close_early(writer: Writer, tracker: Tracker, error: BaseException) -> None:
    writer.objects.stop_waiting()
    if isinstance(error, Exception):
        tracker.ledger.state, tracker.ledger.error = "failed", error_text(error)
    else:
        tracker.ledger.state = "interrupted"
    # If the store itself has failed, the last ledger that it holds is still true.
    with suppress(StorageError):
        tracker.save()
