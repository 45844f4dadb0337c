# MIMIC-III and MIMIC-IV. Where they differ, the column of III comes first.
caution: >-
  MIMIC shifts each patient's dates into 2100-2210 and has no enrolment and no areas. To count everyone, give
  those years as the period, with population.min_enrolled_days 1 and population.max_age 500. Ages and yearly
  rates then mean nothing.

tables:
  patients:
    kind: persons
    files: [patients*, hosp/patients*, core/patients*]
    required: true
    columns:
      person_id: subject_id
      sex: gender
      birth_date: dob
      age: anchor_age
      age_year: anchor_year
      death_date: dod
    optional: [birth_date, age, age_year]

  admissions:
    kind: stays
    files: [admissions*, hosp/admissions*, core/admissions*]
    required: true
    columns:
      person_id: subject_id
      claim_id: hadm_id
      date: admittime
      end_date: dischtime

  diagnoses:
    files: [diagnoses_icd*, hosp/diagnoses_icd*]
    required: true
    columns:
      person_id: subject_id
      claim_id: hadm_id
      diagnosis: [icd9_code, icd_code]
      position: seq_num
      code_system: icd_version
    optional: [code_system]
    constants: {code_system: icd9} # For III, which has no icd_version.

  procedures:
    files: [procedures_icd*, hosp/procedures_icd*]
    columns:
      person_id: subject_id
      claim_id: hadm_id
      procedure: [icd9_code, icd_code]

  prescriptions: # Hospital orders: a dose and its dates, with no quantity or days of supply.
    kind: dispensings
    files: [prescriptions*, hosp/prescriptions*]
    columns:
      person_id: subject_id
      date: [startdate, starttime]
      end_date: [enddate, stoptime]
      drug: drug
      strength: prod_strength
      dose: dose_val_rx
      dose_unit: dose_unit_rx
      doses_per_day: doses_per_24_hrs
      route: route
    optional: [doses_per_day]
