"""Runs a study in this process, with no store."""

from dataclasses import dataclass

from fleetsweep.core.files import InputFiles
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.runs.validation import validate
from fleetsweep.solvers.certificate import certify
from fleetsweep.studies.registry import find_study


def build_case(folder, **given):
    study = find_study(given["study"])
    settings = validate(study.settings, {"solve": {"gap": 1e-7}} | given)
    return study.case(settings, study.load(settings, InputFiles(folder)))


@dataclass
class Run:
    case: object
    decision: object

    @classmethod
    def of(cls, folder, **given):
        return cls.solved(build_case(folder, **given))

    @classmethod
    def solved(cls, case):
        return cls(case, case.decide(Context(InProcess())))

    @property
    def plan(self):
        return dict(self.decision.tables["decisions"].itertuples(index=False))

    def evaluate(self, *span):
        return self.case.evaluate(self.decision, range(*span))

    def certify(self, replications=5, scenarios=30):
        candidate = self.case.candidate(self.decision)
        return certify(candidate, replications, scenarios, Context(InProcess()))
