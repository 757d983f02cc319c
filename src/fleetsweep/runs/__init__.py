"""Making a store. A run goes through these modules in order:

1. Load: `study_file` reads the file, and `validation` checks each case's settings.
2. Prepare: `preparation` loads the inputs and builds every case.
3. Open: `execution` opens the store, and `extension` decides whether the run may continue it.
4. Solve and evaluate: `scheduler` takes each case through `solving` and then `evaluation`.
5. Store: both stages write their results as they come, and `tracker` records them in the ledger.

`tuning` shares the first two steps, and writes no store.
"""
