"""Writes a copy of a study file with tuned values, keeping its comments, order and paths."""

import glob
import os
from collections.abc import Iterable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from fleetsweep.core.errors import FleetsweepError, InputError
from fleetsweep.core.files import InputFiles, Location
from fleetsweep.runs.keys import as_plain, join_key, split_key
from fleetsweep.runs.study_file import study_text


class RecordingFiles(InputFiles):
    """Records the paths that a study asks for, to learn which of its settings are paths."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.asked: set[tuple[str, str]] = set()

    def one(self, path: str, setting: str) -> Path:
        self.asked.add((setting, path))
        return super().one(path, setting)

    def expand(self, patterns: Iterable[str], setting: str) -> list[Path]:
        patterns = list(patterns)
        self.asked.update((setting, pattern) for pattern in patterns)
        return super().expand(patterns, setting)

    def is_relative_path(self, key: str, text: str) -> bool:
        """Return whether the study read this text as a relative path, or such a file exists."""
        if text.startswith("~") or Path(text).is_absolute():
            return False
        if (key, text) in self.asked:
            return True
        if not ({".", "/"} & set(text)):
            return False
        matches = glob.iglob(text, root_dir=self.folder, recursive=True)  # noqa: PTH207
        return os.path.lexists(self.folder / text) or any(matches)


class TunedFile:
    """The copy to write. Its target is checked at once, before the search takes any time."""

    def __init__(self, study: Location, out: Location, *, overwrite: bool) -> None:
        self._text = study_text(Path(study).expanduser().read_bytes())
        self._target = target = Path(out).expanduser()
        if target.is_dir():
            raise InputError(f"--out {out} is a folder. Name a file, such as tuned.toml.")
        if target.exists() and not overwrite:
            raise InputError(f"--out {out} exists. Name another file, or add --overwrite.")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise InputError(f"--out {out}: {target.parent} is not a folder that can be written.")

    def write(self, values: Mapping[str, Any], files: RecordingFiles) -> None:
        document = tomlkit.parse(self._text)
        for key, value in as_plain(values).items():
            _drop_axis(document.get("sweep", {}), split_key(key))
            _assign(document, split_key(key), value)
        prefix = Path(os.path.relpath(files.folder.resolve(), self._target.parent.resolve()))
        if prefix != Path():
            _rewrite_paths(document, (), prefix, files)
        partial = self._target.with_name(f".{self._target.name}.{os.getpid()}")
        try:
            partial.write_text(tomlkit.dumps(document), encoding="utf-8")
            partial.replace(self._target)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise FleetsweepError(f"Cannot write {self._target}: {error.strerror}.") from error


def _assign(table: MutableMapping[str, Any], parts: list[str], value: Any) -> None:
    name, *rest = parts
    if rest and name in table:
        _assign(table[name], rest, value)
    elif value is None:
        table.pop(name, None)
    else:
        for part in reversed(rest):
            value = {part: value}
        table[name] = value


def _drop_axis(sweep: MutableMapping[str, Any], parts: list[str]) -> None:
    """Remove a swept key, written as one quoted name or as nested tables, and any empty table."""
    for name in list(sweep):
        head = [name] if name == parts[0] else split_key(name)
        if head == parts:
            del sweep[name]
        elif head == parts[: len(head)] and isinstance(sweep[name], Mapping):
            _drop_axis(sweep[name], parts[len(head) :])
            if name in sweep and not sweep[name]:
                del sweep[name]


def _rewrite_paths(
    holder: Any, above: tuple[str, ...], prefix: Path, files: RecordingFiles
) -> None:
    is_table = isinstance(holder, Mapping)
    for place, value in list(holder.items() if is_table else enumerate(holder)):
        key = (*above, str(place)) if is_table else above
        if isinstance(value, Mapping | list):
            _rewrite_paths(value, key, prefix, files)
        elif isinstance(value, str) and files.is_relative_path(join_key(key), str(value)):
            is_pattern = not os.path.lexists(files.folder / value)
            start = glob.escape(prefix.as_posix()) if is_pattern else prefix.as_posix()
            holder[place] = f"{start}/{value}"
