"""The blocks of the condition language."""

from tests.cases.canonical import answers, cases


def test_records_days_apart_and_within_a_window():
    diagnoses = """
        person_id | date
        exact     | 2005-01-01
        exact     | 2005-01-31
        too close | 2005-01-01
        too close | 2005-01-30
        too far   | 2005-01-01
        too far   | 2005-03-03
        widest    | 2005-01-01
        widest    | 2005-03-02
        skips one | 2005-01-01
        skips one | 2005-01-20
        skips one | 2005-02-05
    """
    rule = "{diagnosis: schizophrenia, at_least: 2, days_apart: 30, within_days: 60}"
    assert cases(rule, diagnoses=diagnoses) == {"exact", "widest", "skips one"}


def test_a_record_counts_once_however_often_it_is_delivered():
    diagnoses = """
        person_id  | record | code
        two claims | 1      | 2959
        two claims | 2      | 2959
        repeated   | 3      | 2959
        repeated   | 3      | 2959
        two codes  | 4      | 2959
        two codes  | 4      | 2953
    """
    rule = "{diagnosis: schizophrenia, at_least: 2, days_apart: 0}"
    assert cases(rule, diagnoses=diagnoses) == {"two claims"}


def test_a_count_pools_the_parts_of_any():
    diagnoses = """
        person_id | date
        both      | 2005-01-01
        one       | 2005-01-01
    """
    dispensings = [{"person_id": "both", "date": "2005-02-01", "drug": "haldol"}]
    rule = "{any: [{diagnosis: schizophrenia}, {drug: antipsychotics}], at_least: 2}"
    assert cases(rule, diagnoses=diagnoses, dispensings=dispensings) == {"both"}


def test_all_within_a_window_in_either_order_and_not():
    diagnoses = """
        person_id | date       | source | code
        before    | 2005-01-01 | claims | 295
        after     | 2005-01-21 | claims | 295
        late      | 2005-01-22 | claims | 295
        excluded  | 2005-01-11 | claims | 295
        excluded  | 2006-01-01 | stays  | 296
    """
    everyone = ["before", "after", "late", "excluded", "drug alone"]
    dispensings = [{"person_id": person, "date": "2005-01-11", "drug": "haldol"} for person in everyone]
    rule = """
        all:
          - {diagnosis: schizophrenia}
          - {drug: antipsychotics}
          - not: {diagnosis: mental_disorder, source: stays}
        within_days: 10
    """
    assert cases(rule, diagnoses=diagnoses, dispensings=dispensings) == {"before", "after"}


def test_positions():
    diagnoses = """
        person_id | position
        admitting | 0
        principal | 1
        secondary | 5
        unknown   |
    """
    rule = "{diagnosis: schizophrenia, position: [admitting, secondary]}"
    assert cases(rule, diagnoses=diagnoses) == {"admitting", "secondary"}


def test_a_visit_needs_no_code_and_its_values_stay_text():
    visits = """
        person_id | specialty    | setting
        seen      | psychiatry   | office
        elsewhere | psychiatry   | emergency
        quoted    | o'brien; --  | office
        other     | cardiology   | office
    """
    rule = """{specialty: [Psychiatry, "o'brien; --"], setting: office}"""
    assert cases(rule, visits=visits) == {"seen", "quoted"}


def test_washout_must_be_clear_and_observed():
    enrolment = """
        person_id | start_date | end_date
        clear     | 2000-01-01 |
        not clear | 2000-01-01 |
        just in   | 2004-01-02 |
        too new   | 2004-01-03 |
        gap       | 2000-01-01 | 2004-06-01
        gap       | 2004-06-03 |
        no gap    | 2000-01-01 | 2004-06-01
        no gap    | 2004-06-02 |
        never     | 2006-06-01 |
    """
    diagnoses = """
        person_id | date
        clear     | 2003-01-01
        clear     | 2004-01-02
        not clear | 2003-01-02
        not clear | 2004-01-02
        just in   | 2005-01-01
        too new   | 2005-01-01
        gap       | 2005-01-01
        no gap    | 2005-01-01
    """
    found = answers(
        "{diagnosis: schizophrenia, washout: {days: 365}}", enrolment=enrolment, diagnoses=diagnoses
    )
    assert found == {
        "clear": True,
        "not clear": False,
        "just in": True,
        "too new": False,
        "gap": False,
        "no gap": True,
        "never": None,
    }


def test_a_washout_of_drugs_needs_drug_cover_throughout():
    enrolment = """
        person_id | start_date | end_date   | drug_cover
        long      | 2000-01-01 |            | 1
        lately    | 2000-01-01 | 2004-06-30 | 0
        lately    | 2004-07-01 |            | 1
    """
    dispensings = [{"person_id": person, "drug": "haldol"} for person in ("long", "lately")]
    rule = "{drug: antipsychotics, washout: {days: 365}}"
    assert cases(rule, enrolment=enrolment, dispensings=dispensings) == {"long"}
