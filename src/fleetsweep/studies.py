"""What a package needs to add a study of its own. docs/adding-a-study.md is the guide.

Of `Study`, the public members are `settings`, `load`, `case` and `demo`. Of `Case`, they are
`layout`, `decide`, `evaluate` and `export_scenario`. The others may change.
"""

from fleetsweep._core.figures import Bars, Column, Glossary, Heatmap, Lines, Table
from fleetsweep._core.files import InputFiles
from fleetsweep._core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep._core.settings import Section, StudySettings
from fleetsweep._core.streams import Stream, scenario_rng
from fleetsweep._core.workers import Context
from fleetsweep._studies.choosing import choose_policies
from fleetsweep._studies.interface import Case, Study

__all__ = [
    "Bars",
    "Case",
    "Column",
    "Context",
    "Decision",
    "Glossary",
    "Heatmap",
    "InputFiles",
    "Layout",
    "Lines",
    "Metric",
    "Outcome",
    "Profile",
    "Section",
    "Stream",
    "Study",
    "StudySettings",
    "Table",
    "choose_policies",
    "scenario_rng",
]
