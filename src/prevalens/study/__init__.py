"""The study file, as one model."""

from pathlib import Path

from pydantic import Field

from prevalens.study.disclosure import Disclosure
from prevalens.study.missed import Screening, Trend, Underdiagnosis
from prevalens.study.models import Models, Priors, Validation
from prevalens.study.period import Period
from prevalens.study.pooling import Areas, Pooling
from prevalens.study.population import Population, Rates
from prevalens.study.section import NameOrFile, Section
from prevalens.study.sources import Drugs, Extract
from prevalens.yaml_file import load_yaml


class Study(Section):
    """Paths are relative to the study file."""

    extract: Extract
    period: Period
    condition: NameOrFile = "schizophrenia"
    """A built-in condition, or the path of a condition file."""
    population: Population = Population()
    rates: Rates = Rates()
    drugs: Drugs = Drugs()
    validation: Validation = Validation()
    areas: Areas = Areas()
    priors: Priors = Priors()
    models: Models = Models()
    pooling: Pooling = Pooling()
    underdiagnosis: Underdiagnosis | None = None
    screening: Screening | None = None
    trend: Trend | None = None
    disclosure: Disclosure = Disclosure()
    seed: int = Field(1, ge=0, lt=2**31)
    """The same seed gives the same results."""


def load_study(path: Path) -> Study:
    return load_yaml(path, Study)
