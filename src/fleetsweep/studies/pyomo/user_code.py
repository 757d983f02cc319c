"""Runs a user's Python file in isolation from other models, and explains its errors by line."""

import importlib.util
import logging
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, redirect_stdout
from io import StringIO
from pathlib import Path
from types import ModuleType

from fleetsweep.core.errors import InputError

_MODULE_NAME = "_fleetsweep_model"
# The working folder, the import path and the global generators belong to the whole process.
_PROCESS = threading.RLock()


class UserCode:
    """A model file with its helpers under `root`. Relative paths start in the study's folder."""

    def __init__(self, root: Path, file: Path, study_folder: Path, reads_data: bool) -> None:
        self._root, self._file, self._study_folder = root, file, study_folder
        self._reads_data = reads_data
        self.name = self._name(str(file))
        self._modules: dict[str, ModuleType] = {}

    @property
    def helper_files(self) -> list[Path]:
        """The user's own modules that the file has imported so far."""
        files = (getattr(module, "__file__", None) for module in self._modules.values())
        return [Path(file) for file in files if file]

    def execute(self) -> ModuleType:
        """Run the file and return it as a module. Call this inside `active`."""
        source = self._file.read_bytes()
        if b"mpisppy" in source or b"scenario_creator" in source:
            _import_mpi_sppy_without_mpi()
        module = sys.modules[_MODULE_NAME] = self._modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
        module.__file__ = str(self._file)
        # An import would trust cached bytecode, which can miss a quick edit of one digit.
        exec(compile(source, self._file, "exec", dont_inherit=True), vars(module))
        return module

    @contextmanager
    def active(self, scenario: str | None = None) -> Iterator[None]:
        """Run the block with the file's folder and imports, and turn its errors into `InputError`.

        What the file prints goes to standard error, since standard output is for results.
        """
        moved = chdir(self._study_folder) if self._reads_data else nullcontext()
        with _PROCESS, moved, self._own_imports(), redirect_stdout(sys.stderr), _pyomo_silenced():
            try:
                yield
            except (Exception, SystemExit) as error:
                raise InputError(self._explain(error, scenario)) from None

    @contextmanager
    def _own_imports(self) -> Iterator[None]:
        """Make the file's helper modules importable in the block only.

        Two models may each have a helper module of the same name.
        """
        path, wrote_bytecode = sys.path.copy(), sys.dont_write_bytecode
        sys.path.insert(0, str(self._file.parent))
        sys.dont_write_bytecode = True
        hidden = {name: sys.modules[name] for name in self._modules if name in sys.modules}
        sys.modules.update(self._modules)
        known = len(sys.modules)
        try:
            yield
        finally:
            added = list(sys.modules.items())[known:] if len(sys.modules) > known else []
            self._modules |= {name: module for name, module in added if self._owns(module)}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            sys.path[:], sys.dont_write_bytecode = path, wrote_bytecode

    def _owns(self, module: ModuleType) -> bool:
        known = getattr(module, "__dict__", {})
        places = [known["__file__"]] if known.get("__file__") else known.get("__path__") or []
        return any(map(self._is_own_file, places))

    def _is_own_file(self, file: str) -> bool:
        folders = self._root, self._file.parent
        return any(map(Path(file).is_relative_to, folders)) and is_user_file(Path(file))

    def _explain(self, error: BaseException, scenario: str | None) -> str:
        """Return a message that quotes the last line of the user's own code in the traceback."""
        during = f", {scenario}" if scenario else ""
        if isinstance(error, InputError):
            return f"{self.name}{during}: {error}"
        frames = [
            (frame.filename, frame.lineno, frame.line)
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == str(self._file) or self._is_own_file(frame.filename)
        ]
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            frames.append((error.filename, error.lineno, error.text))
            cause = f"{type(error).__name__}: {error.msg}"
        if not frames:
            return f"{self.name}{during}: {cause}{_advice(error)}"
        file, line, text = frames[-1]
        quoted = f"\n    {text.strip()[:200]}" if text else ""
        return f"{self._name(file)}, line {line}{during}: {cause}{quoted}{_advice(error)}"

    def _name(self, file: str) -> str:
        return os.path.relpath(file, self._study_folder)


def is_user_file(path: Path) -> bool:
    """Return whether a path is the user's own, and not part of Python or an installed package.

    A virtual environment, and fleetsweep in it, may well lie in the study's folder.
    """
    installed = (Path(sys.prefix, "lib"), Path(sys.base_prefix, "lib"), Path(__file__).parents[2])
    if {"site-packages", "dist-packages", "__pycache__"}.intersection(path.parts):
        return False
    return not any(path.is_relative_to(folder) for folder in installed)


def _advice(error: BaseException) -> str:
    if isinstance(error, ModuleNotFoundError):
        package = (error.name or "").partition(".")[0]
        if package == "mpisppy":
            return (
                "\nInstall it with `pip install mpi-sppy` (the extra `mpi-sppy`). It needs no MPI."
            )
        return f"\nInstall '{package}' on every node, or list your own files in pyomo.files."
    if isinstance(error, FileNotFoundError):
        return "\nPaths start at the study file. If the file is there, list it in pyomo.files."
    return ""


def _import_mpi_sppy_without_mpi() -> None:
    """Import mpi-sppy quietly, with mpi4py hidden from it.

    Otherwise it prints a greeting in every worker, and starts MPI there if mpi4py is installed.
    """
    if "mpisppy" in sys.modules or importlib.util.find_spec("mpisppy") is None:
        return
    hidden = {} if "mpi4py" in sys.modules else {"mpi4py": None}
    sys.modules.update(hidden)  # type: ignore[arg-type]
    try:
        with redirect_stdout(StringIO()):
            importlib.import_module("mpisppy")
    finally:
        for name in hidden:
            del sys.modules[name]


@contextmanager
def _pyomo_silenced() -> Iterator[None]:
    """Drop the errors that Pyomo logs before it raises them, which would be shown twice."""

    def is_no_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_no_error)
    try:
        yield
    finally:
        logger.removeFilter(is_no_error)
