"""Writing the files that a user asked for."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from fleetsweep.core.errors import InputError


def write_files(files: Mapping[Path, Iterable[str]]) -> None:
    """Write files of one folder, and replace none that is there until all are whole.

    Args:
        files: Each file's text, in pieces.
    """
    first = next(iter(files))
    try:
        first.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=first.parent, prefix=".fleetsweep-") as drafts:
            for path, pieces in files.items():
                with Path(drafts, path.name).open("w", encoding="utf-8", errors="replace") as file:
                    file.writelines(pieces)
            for path in files:
                Path(drafts, path.name).replace(path)
    except OSError as error:
        raise unwritable(first, error) from None


def unwritable(target: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {target}: {error.strerror}. Choose another --out.")
