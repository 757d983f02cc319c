"""Ways to damage a file of a store, and what a command may do when it meets one."""

import warnings
from collections import defaultdict

from fleetsweep import FleetsweepError
from tests.support.runs import files_of

HARMS = ("delete", "cut", "empty", "link")


def harm(file, how, outside):
    content = file.read_bytes()
    file.unlink()
    if how == "link":
        outside.write_bytes(content)
        file.symlink_to(outside)
    elif how != "delete":
        file.write_bytes({"cut": content[: len(content) // 2], "empty": b"", "{}": b"{}"}[how])


def one_file_of_each_kind(store, rng):
    """Draw a document and a chunk from the root, the inputs, and each group of each case."""
    kinds = defaultdict(list)
    for file in sorted(files_of(store)):
        parts = file.relative_to(store).parts
        group = {"cases": parts[:3], "inputs": parts[:1], "run": parts}.get(parts[0], ())
        kinds[group, file.suffix].append(file)
    return [rng.choice(files) for files in kinds.values()]


def assert_right_or_named(commands, store, right, key):
    """Each command gives its right answer, or an error or warning that names the damaged file."""
    for name, command in commands.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                is_right = command(store) == right[name]
            except FleetsweepError as error:
                is_right = f"{key} is " in str(error)
        assert is_right or any(f"{key} is " in str(w.message) for w in caught), (key, name)
