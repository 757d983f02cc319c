"""Workers on Ray: starting it, joining it, surviving losses, and detached jobs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fleetsweep._cluster.pool import Pool
from fleetsweep._core.errors import InputError


@contextmanager
def connect(
    workers: int | None = None, address: str | None = None, modules: Sequence[str] = ()
) -> Iterator[Pool]:
    """Workers on the cluster at `address`, or else on a Ray of our own that ends with the block.

    `workers` is the most to use: by default every CPU, and with 0 just this process. This returns
    at once. Our own Ray starts in the background, and this process does the work until it is up.
    Its workers import `modules` meanwhile.
    """
    if workers is not None and workers < 0:
        raise InputError(f"--workers is {workers}. Give 1 or more, or 0 to stay in one process.")
    if workers == 0 and address is not None:
        raise InputError("--workers 0 stays in one process. Leave out either it or --address.")
    if workers == 0:
        yield Pool(None)
        return
    from fleetsweep._cluster.sessions import open_session

    with open_session(workers, address, modules) as session:
        pool = Pool(session, limit=workers)
        try:
            yield pool
        finally:
            pool.close()
