"""Who is truly ill, and which clues each person leaves. The records are written afterwards, to match.

With the default options the clues are independent given the disease, and equally accurate in every area.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import expit, logit

from prevalens.arrays import Flags, Floats, Integers
from prevalens.simulate.draws import RandomColumns
from prevalens.simulate.geography import CityMap
from prevalens.simulate.people import People

PREVALENCE = 0.01
# The chance of the diagnosis, medication and hospital clues.
IN_CASES = (0.75, 0.70, 0.45)
IN_LOOK_ALIKES = (0.04, 0.30, 0.20)
IN_OTHERS = (0.001, 0.005, 0.008)

# ICD-9 code, and its share at age 50. Each falls in a different Elixhauser group.
PHYSICAL_CONDITIONS = {"401.9": 0.16, "250.00": 0.06, "496": 0.05, "244.9": 0.04, "428.0": 0.01}

ADMISSION_ODDS_RATIOS = {
    "schizophrenia": 2.5,
    "bipolar": 1.8,
    "ptsd": 1.5,
    "depression": 1.4,
    "age_decades": 1.2,
    "female": 1.1,
    "physical_conditions": 1.35,
}


class Illness(IntEnum):
    """What a person has instead of schizophrenia."""

    NONE = 0
    BIPOLAR = 1
    PTSD = 2
    DEPRESSION = 3
    DEMENTIA = 4


@dataclass(frozen=True)
class CityOptions:
    severity: float
    look_alikes: float
    drug_cover: float


@dataclass(frozen=True)
class Health:
    risk: Floats
    case: Flags
    illness: Integers
    physical: Flags
    """Persons by `PHYSICAL_CONDITIONS`."""
    diagnosis: Flags
    medication: Flags
    hospital: Flags
    covered: Flags
    """Has drug cover on at least half of the enrolled days; without it `medication` is not observed."""
    examined: Flags
    """Sees a psychiatrist or has a psychiatric evaluation, whatever comes of it."""
    admitted: Flags
    """In 2006, for any cause. Holds for the admission cohort only."""


def draw_health(people: People, geography: CityMap, options: CityOptions, random: RandomColumns) -> Health:
    size = len(people)
    risk = _risk(people, geography)
    case = random.flags(risk, size)
    look_alike_share = options.look_alikes * np.exp(_by_person(geography.look_alike_effect, people))
    look_alike = ~case & random.flags(look_alike_share, size)
    diagnosis, medication, hospital = _clues(case, look_alike, options.severity, random)
    illness = _other_illness(people, case, look_alike, random)
    physical = _physical_conditions(people, random)
    return Health(
        risk=risk,
        case=case,
        illness=illness,
        physical=physical,
        diagnosis=diagnosis,
        medication=medication,
        hospital=hospital,
        covered=_drug_cover(people, case, options.drug_cover, random),
        examined=random.flags(np.select([case, illness != Illness.NONE], [0.5, 0.35], 0.04), size),
        admitted=random.flags(_admission_risk(people, case, illness, physical), size),
    )


def _by_person(effect: Floats, people: People) -> Floats:
    """Persons with no area, whose index is −1, get no effect."""
    return np.append(effect, 0.0)[people.area]


def _risk(people: People, geography: CityMap) -> Floats:
    middle_age = 0.2 - 0.4 * np.minimum(((people.age - 45) / 25) ** 2, 2)
    sex = np.where(people.female, -0.15, 0.15)
    return np.asarray(expit(logit(PREVALENCE) + _by_person(geography.case_effect, people) + middle_age + sex))


def _clues(case: Flags, look_alike: Flags, severity: float, random: RandomColumns) -> list[Flags]:
    trait = severity * random.generator.normal(size=len(case))
    return [
        random.flags(np.select([case, look_alike], [expit(logit(ill) + trait), alike], other), len(case))
        for ill, alike, other in zip(IN_CASES, IN_LOOK_ALIKES, IN_OTHERS, strict=True)
    ]


def _other_illness(people: People, case: Flags, look_alike: Flags, random: RandomColumns) -> Integers:
    unrelated = random.kinds([0.93, 0.004, 0.006, 0.06], len(people))
    alike = np.where(people.age >= 70, Illness.DEMENTIA, Illness.BIPOLAR)
    return np.select([case, look_alike], [Illness.NONE, alike], unrelated)


def _physical_conditions(people: People, random: RandomColumns) -> Flags:
    ageing = (np.minimum(people.age, 100) - 50) / 20
    shares = PHYSICAL_CONDITIONS.values()
    return np.column_stack([random.flags(expit(logit(share) + ageing), len(people)) for share in shares])


def _drug_cover(people: People, case: Flags, share: float, random: RandomColumns) -> Flags:
    """Not at random: as in Quebec, the old and the ill are more often on the public plan."""
    favoured = case | (people.age >= 65)
    return ~random.flags((1 - share) * np.where(favoured, 0.3, 1.0), len(people))


def _admission_risk(people: People, case: Flags, illness: Integers, physical: Flags) -> Floats:
    terms = {
        "schizophrenia": case,
        "bipolar": illness == Illness.BIPOLAR,
        "ptsd": illness == Illness.PTSD,
        "depression": illness == Illness.DEPRESSION,
        "age_decades": people.age_at_baseline // 10 - 4,
        "female": people.female,
        "physical_conditions": physical.sum(axis=1),
    }
    effects = [np.log(ratio) * terms[term] for term, ratio in ADMISSION_ODDS_RATIOS.items()]
    return np.asarray(expit(logit(0.06) + np.sum(effects, axis=0)))
