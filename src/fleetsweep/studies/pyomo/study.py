"""The Pyomo study, as the rest of fleetsweep sees it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import JsonValue, model_validator

from fleetsweep.core.settings import Section, StudySettings
from fleetsweep.studies.interface import Study
from fleetsweep.studies.programs.case import POLICIES, ProgramCase
from fleetsweep.studies.programs.source import ModelOutline
from fleetsweep.studies.pyomo.model_files import BuildOptions, ModelFiles
from fleetsweep.studies.pyomo.source import PyomoSource

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles


class PyomoModelSettings(Section):
    file: str
    """The Python file with the function `scenario`, or with mpi-sppy's functions."""
    parameters: dict[str, JsonValue] = {}
    """Passed to `scenario` by name. For an mpi-sppy file, the options of `inparser_adder`."""
    record: list[str] = []
    """Variables whose values are stored for each test scenario."""
    files: list[str] = []
    """Further files, folders or patterns that the model needs on the workers."""


class PyomoSettings(StudySettings):
    pyomo: PyomoModelSettings

    @model_validator(mode="after")
    def _has_one_count(self) -> Self:
        if "num_scens" in self.pyomo.parameters and self.scenarios.train is not None:
            raise ValueError("scenarios.train sets pyomo.parameters.num_scens; remove one of them")
        return self


class Pyomo(Study[PyomoSettings]):
    settings = PyomoSettings

    def load(self, settings: PyomoSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep.studies.pyomo.loading import load_model_file

        model = files.one(settings.pyomo.file, "pyomo.file")
        extra, options = files.expand(settings.pyomo.files, "pyomo.files"), _options(settings)
        key = ("pyomo", model, tuple(extra), options)
        return files.shared(key, lambda: load_model_file(model, extra, options, files))

    def case(self, settings: PyomoSettings, inputs: xr.Dataset) -> ProgramCase:
        outline = ModelOutline(
            tuple(inputs.attrs["first_stage"]),
            tuple(inputs.attrs["recorded"]),
            bool(inputs.attrs["minimises"]),
            inputs["probability"].to_numpy() if "probability" in inputs else None,
        )
        source = PyomoSource(ModelFiles.of(inputs), _options(settings), outline)
        return ProgramCase(source, settings)

    def demo(self) -> dict[str, Any]:
        return {
            "study": "pyomo",
            "policies": list(POLICIES),
            "pyomo": {"file": str(Path(__file__).with_name("demo") / "farmer.py")},
            "scenarios": {"test": 2000},
        }


def _options(settings: PyomoSettings) -> BuildOptions:
    model = settings.pyomo
    return BuildOptions(
        json.dumps(model.parameters), settings.scenarios.train, tuple(model.record), settings.seed
    )
