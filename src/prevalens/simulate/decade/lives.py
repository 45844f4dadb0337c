"""Who lives in the city, where and when, who falls ill, and the true rates. Day 0 is the period's first."""

from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from prevalens.arrays import Flags, Floats, Integers
from prevalens.simulate.draws import RandomColumns
from prevalens.simulate.geography import CityMap

YEAR = 365.25
LAST_YEAR = 2006
MORTALITY_RATIO = 2.8
# Gompertz mortality: the yearly rate at birth, and the years in which it grows e-fold.
_MORTALITY, _AGEING = 2.5e-5, 10.5
ADULT, MIN_DAYS = 18, 180


@dataclass(frozen=True)
class Setting:
    years: int = 10
    courses: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By illness, what differs from `care.COURSES`."""
    look_alikes: float = 1.0
    """Multiplies the number of persons with another illness, and of slips."""
    drift: float = 0.0
    """The rise, over the period, in the log odds that a visit is coded as schizophrenia."""
    access: float = 0.0
    """Standard deviation between areas of the log of time out of care, and of time between visits."""
    first_as_bipolar: float = 0.05
    """Share of cases who are coded as bipolar for their first years in care."""
    icd10_from: int | None = None
    """The day from which codes are ICD-10, and habits of coding change with them."""
    drug_cover: float = 0.85
    turnover: float = 0.018
    """Share of the population who arrive each year, and who leave."""
    incidence_rise: float = 1.0
    """The incidence of schizophrenia at the period's end, over that at its start and before."""

    @property
    def start(self) -> date:
        return date(LAST_YEAR + 1 - self.years, 1, 1)

    @property
    def new_years(self) -> Integers:
        """The first day of each year, and of the year after the last."""
        years = range(self.start.year, LAST_YEAR + 2)
        return np.array([(date(year, 1, 1) - self.start).days for year in years])

    @property
    def last_day(self) -> int:
        return int(self.new_years[-1]) - 1


class Risk(NamedTuple):
    """Age at onset is `earliest` plus a gamma variable."""

    lifetime: float
    earliest: float
    shape: float
    scale: float


RISKS = {
    "schizophrenia": Risk(0.015, 15, 1.7, 9),
    "bipolar": Risk(0.018, 15, 1.8, 10),
    "dementia": Risk(0.35, 55, 9, 3.6),
    "delusional": Risk(0.004, 20, 3, 9),
    "brief psychosis": Risk(0.012, 15, 1.6, 14),
    "depression": Risk(0.15, 15, 2, 15),
}


class Onsets(NamedTuple):
    person: Integers
    day: Floats


@dataclass(frozen=True)
class Lives:
    birth: Integers
    female: Flags
    first: Integers
    last: Integers
    """The first and last day in the city, within the period."""
    dies: Flags
    homes: Integers
    """(2, persons): the area before the day `moves`, and from it on."""
    moves: Integers
    absent: Integers
    """Days for which enrolment lapses, just before `moves`."""
    covered: Flags
    onsets: dict[str, Onsets]

    def __len__(self) -> int:
        return len(self.birth)

    @property
    def spans(self) -> tuple[Integers, Integers]:
        """The first and last day in each home, (2, persons). A span may be empty."""
        leaves = np.minimum(self.moves - 1 - self.absent, self.last)
        return np.stack([self.first, self.moves]), np.stack([leaves, self.last])

    def enrolled(self, person: Integers, day: Integers) -> Flags:
        lapsed = (day >= self.moves[person] - self.absent[person]) & (day < self.moves[person])
        return np.asarray((day >= self.first[person]) & (day <= self.last[person]) & ~lapsed)


def draw_lives(size: int, geography: CityMap, setting: Setting, random: RandomColumns) -> Lives:
    draw, end = random.generator, setting.last_day
    # Residents at the start, adults who arrive, and children who are enrolled at 15.
    origin = random.kinds([1, setting.turnover * setting.years, 0.015 * setting.years], size)
    first = np.where(origin == 0, 0, random.between(1, end, size))
    ages: list[Any] = [15 + 85 * draw.beta(1.15, 2.1, size), 17 + np.minimum(draw.gamma(2, 8, size), 70), 15]
    birth = first - (np.choose(origin, ages) * YEAR).astype(np.int64)
    female = random.flags(0.51, size)
    homes = random.kinds(geography.size, 2 * size).reshape(2, size)
    moves = first + 1 + (draw.exponential(30 * YEAR, size)).astype(np.int64)
    absent = random.flags(0.1, size) * np.minimum(random.between(30, 900, size), moves - first - 1)

    onsets = {}
    for name, risk in RISKS.items():
        is_case = name == "schizophrenia"
        by_area = np.exp(geography.case_effect if is_case else geography.look_alike_effect)
        by_area *= (1 if is_case else setting.look_alikes) / np.average(by_area, weights=geography.size)
        by_sex = np.where(female, 0.83, 1.18) if is_case else np.ones(size)
        rise = setting.incidence_rise if is_case else 1
        # Thinning, so that the risk is that of the area lived in on the day.
        who = np.flatnonzero(random.flags(risk.lifetime * by_area.max() * max(rise, 1) * by_sex, size))
        day = birth[who] + YEAR * (risk.earliest + draw.gamma(risk.shape, risk.scale, len(who)))
        chance = by_area[homes[(day >= moves[who]).astype(int), who]] / by_area.max()
        chance *= rise ** (day / end).clip(0, 1) / max(rise, 1)
        if is_case or name == "dementia":
            before = _hazard(first[who] - birth[who]) - _hazard(day - birth[who])
            chance *= np.exp(-(MORTALITY_RATIO - 1) * np.maximum(before, 0))
        kept = random.flags(chance, len(who)) & (day <= end)
        onsets[name] = Onsets(who[kept], day[kept])

    death = _death(birth, first, 1, random)
    for who, day in (onsets["schizophrenia"], onsets["dementia"]):
        excess = _death(birth[who], np.maximum(day, first[who]), MORTALITY_RATIO - 1, random)
        death[who] = np.minimum(death[who], excess)
    last = np.minimum(np.minimum(death, first + draw.exponential(YEAR / setting.turnover, size)), end)
    favoured = birth < -60 * YEAR
    favoured[onsets["schizophrenia"].person] = True
    return Lives(
        birth=birth,
        female=female,
        first=first,
        last=last.astype(np.int64),
        dies=death == last,
        homes=homes,
        moves=moves,
        absent=absent * (moves <= last),
        covered=~random.flags((1 - setting.drug_cover) * np.where(favoured, 0.4, 1), size),
        onsets={
            name: Onsets(who[day < last[who]], day[day < last[who]]) for name, (who, day) in onsets.items()
        },
    )


def _hazard(age_days: Floats | Integers) -> Floats:
    """Cumulative, of death."""
    return np.asarray(_MORTALITY * _AGEING * np.exp(age_days / YEAR / _AGEING))


def _death(birth: Integers, alive_on: Floats | Integers, ratio: float, random: RandomColumns) -> Floats:
    reached = _hazard(alive_on - birth) + random.generator.exponential(1 / ratio, len(birth))
    return np.asarray(birth + YEAR * _AGEING * np.log(reached / (_MORTALITY * _AGEING)))


def onset_days(lives: Lives) -> Floats:
    """Infinite for those who never fall ill."""
    onset = np.full(len(lives), np.inf)
    onset[lives.onsets["schizophrenia"].person] = lives.onsets["schizophrenia"].day
    return onset


def birth_years(lives: Lives, setting: Setting) -> Integers:
    return np.asarray((np.datetime64(setting.start) + lives.birth).astype("datetime64[Y]").astype(int) + 1970)


def population(lives: Lives, adult: Flags, first: int, last: int) -> tuple[Flags, Integers]:
    """Who counts between those days, and each person's area."""
    starts, ends = lives.spans
    days = (np.minimum(ends, last) - np.maximum(starts, first) + 1).clip(0)
    return adult & (days.sum(axis=0) >= MIN_DAYS), np.where(
        days[1] >= days[0], lives.homes[1], lives.homes[0]
    )


def true_rates(lives: Lives, names: list[str], setting: Setting) -> pl.DataFrame:
    """`measure`, `year`, `area` and `rate`, in the default population. Null: the period, or the region."""
    onset, born, edges = onset_days(lives), birth_years(lives, setting), setting.new_years
    starts, ends = lives.spans

    def by_area(area: Integers, weights: Floats | Flags) -> Floats:
        totals = np.bincount(area.ravel(), weights.ravel(), len(names))
        return np.append(totals.sum(), totals)

    def prevalence(year: int, first: int, last: int) -> Floats:
        counted, area = population(lives, year - born >= ADULT, first, last)
        return np.array([by_area(area, counted & (onset < last + 1)), by_area(area, counted)])

    counts: dict[tuple[str, int | None], Floats] = {}
    for year, (first, following) in enumerate(pairwise(edges), setting.start.year):
        counts["prevalence", year] = prevalence(year, first, following - 1)
        since, until, adult = np.maximum(starts, first), np.minimum(ends + 1, following), year - born >= ADULT
        onsets = by_area(lives.homes, adult & (onset >= since) & (onset < until))
        at_risk = by_area(lives.homes, adult * (np.minimum(until, onset) - since).clip(0) / YEAR)
        counts["incidence", year] = np.array([onsets, at_risk])
    counts["incidence", None] = np.sum([n for key, n in counts.items() if key[0] == "incidence"], axis=0)
    counts["prevalence", None] = prevalence(year, 0, setting.last_day)
    rows = [
        (*key, area, cases / persons if persons else None)
        for key, table in counts.items()
        for area, cases, persons in zip([None, *names], *table, strict=True)
    ]
    schema = {"measure": pl.String, "year": pl.Int64, "area": pl.String, "rate": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")
