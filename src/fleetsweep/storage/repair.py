"""Checks what earlier runs left in a store, so that the next run computes what is lost."""

import warnings
from collections.abc import Sequence

from fleetsweep.core.results import Layout
from fleetsweep.storage.blocks import chunk_shapes, encode_probabilities
from fleetsweep.storage.checks import RUN_AGAIN, DamagedError
from fleetsweep.storage.chunks import Cell, decode_chunk
from fleetsweep.storage.groups import METADATA, group_metadata
from fleetsweep.storage.layout import encode_profile_group
from fleetsweep.storage.ledger import CaseLedger, Ledger
from fleetsweep.storage.manifest import CaseRecord, Manifest
from fleetsweep.storage.objects import batched
from fleetsweep.storage.store import Store
from fleetsweep.storage.writer import Writer

_BLOCKS_PER_READ = 32


def repair(
    writer: Writer, manifest: Manifest, layouts: Sequence[Layout], earlier: Store | None
) -> Ledger:
    """Return the ledger that a run starts from, which lists only what is stored and whole.

    What failed is left out too, so that it is tried again.

    Args:
        writer: The open store.
        manifest: The manifest that the run will write.
        layouts: The layout of each of the manifest's cases.
        earlier: The store as earlier runs left it, if there were any.
    """
    check = _Repair(writer, manifest, earlier)
    cases = writer.map(lambda pair: check.case(*pair), zip(manifest.cases, layouts, strict=True))
    if check.damage:
        first, *more = sorted(text.removesuffix(f" {RUN_AGAIN}") for text in check.damage)
        others = f" At least {len(more):,} more files fail their check." if more else ""
        warnings.warn(f"{first}{others} What is lost is computed again.", stacklevel=1)
    names = (manifest.cell(record).name for record in manifest.cases)
    return Ledger(cases=dict(zip(names, cases, strict=True)))


class _Repair:
    def __init__(self, writer: Writer, manifest: Manifest, earlier: Store | None) -> None:
        self.damage: list[str] = []
        self._writer, self._store = writer, Store(writer.objects)
        self._folders = set(writer.objects.children("cases") if earlier else ())
        self._store.manifest, self._store.ledger = manifest, Ledger()
        try:
            if earlier is not None:
                for record in earlier.manifest.cases:
                    earlier.progress(record)
                self._store.ledger = earlier.ledger
        except DamagedError as error:
            self.damage.append(str(error))

    def case(self, record: CaseRecord, layout: Layout) -> CaseLedger:
        """Repair one case as far as needs no solve or evaluation, and return what it has."""
        cell, writer = self._store.manifest.cell(record), self._writer
        if layout.probabilities is not None:
            writer.write_changed(encode_probabilities(cell, layout.probabilities))
        if cell.name not in self._folders:
            return CaseLedger(record.scenarios)
        if not self._has_decision(record):
            # Another solve may give another plan, so nothing that rests on this one can stay.
            writer.remove(cell.folder)
            return CaseLedger(record.scenarios)
        before = self._store.progress(record)
        ledger = CaseLedger(max(record.scenarios, before.target), True, list(before.edges))
        for block in [*before.failed, *self._damaged_blocks(cell, layout, before)]:
            if scenarios := cell.scenarios(block, ledger.target):
                ledger.mark(scenarios, evaluated=False)
        tables = {f"{cell.folder}/tables/{METADATA}": group_metadata()}
        writer.write_changed(tables | encode_profile_group(cell, layout, ledger.target))
        return ledger

    def _has_decision(self, record: CaseRecord) -> bool:
        """Check the case's decision, and drop any table saved later that is damaged."""
        store = self._store
        try:
            if (decision := store.decision(record)) is None:
                return False
        except DamagedError as error:
            self.damage.append(str(error))
            return False
        for name in set(store.table_names(record)).difference(decision.tables):
            try:
                store.table(record, name)
            except DamagedError:
                folder = f"{store.manifest.cell(record).folder}/tables/{name}"
                self._writer.remove(folder)
                message = f"{store.name}/{folder} was damaged, and is removed. Compute it again."
                warnings.warn(message, stacklevel=1)
        return True

    def _damaged_blocks(self, cell: Cell, layout: Layout, ledger: CaseLedger) -> set[int]:
        objects, damaged = self._writer.objects, set()
        blocks = (block for part in ledger.stretches() for block in cell.blocks_of(part))
        for batch in batched(blocks, _BLOCKS_PER_READ):
            chunks = [(b, *each) for b in batch for each in chunk_shapes(cell, layout, b).items()]
            blobs = objects.read_many([key for _, key, _ in chunks])
            for (block, key, shape), blob in zip(chunks, blobs, strict=True):
                if block in damaged:
                    continue
                try:
                    decode_chunk(objects, key, blob, shape)
                except DamagedError as error:
                    self.damage.append(str(error))
                    damaged.add(block)
        return damaged
