"""The parts of the `underdiagnosis` and `screening` sections that say how cohorts are built from claims."""

from prevalens.study.period import Day
from prevalens.study.section import NameOrFile, Section


class ExposureCohort(Section):
    baseline: Day | None = None
    """The first day of follow-up. By default the period's last twelve months are the follow-up."""
    illnesses: NameOrFile = "serious_mental_illness"
    """A file of code groups. The first is the exposure; a person belongs to the first that they match."""
    comorbidities: NameOrFile = "elixhauser_physical"
    """A file of code groups. The covariate `physical_conditions` is how many of them a person matches."""


class ScreeningCohort(Section):
    tested: NameOrFile = "psychiatric_assessment"
    """A file with the rule that says who was tested."""
    outcome: str | None = None
    """The clue or algorithm that is the test's result; by default the first clue."""
