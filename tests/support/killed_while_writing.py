"""The command line, killed in the middle of its nth write: `python FILE N ARGUMENT...`."""

import itertools
import os
import signal
import stat
import sys

from fleetsweep.cli import main


def die_at_write(number):
    writes, sync = itertools.count(1), os.fsync

    def sync_or_die(descriptor):
        found = os.fstat(descriptor)
        if stat.S_ISREG(found.st_mode) and next(writes) == number:
            os.ftruncate(descriptor, found.st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        sync(descriptor)

    os.fsync = sync_or_die


if __name__ == "__main__":
    die_at_write(int(sys.argv.pop(1)))
    main()
