# One table a file name: claims.csv, claims_2004.csv.gz and claims-b.parquet are all claims.
tables:
  persons: # One row a person.
    files: persons*
    required: true
    columns:
      person_id: person_id
      birth_date: birth_date
      sex: sex
      death_date: death_date
      race: race
      ethnicity: ethnicity
    optional: [death_date, race, ethnicity]
    covariates: true

  enrolment: # One row a span of cover at one address. Both ends count; an empty end is still open.
    files: [enrolment*, enrollment*]
    required: true
    columns:
      person_id: person_id
      start_date: start_date
      end_date: end_date
      area: area
      postal_code: postal_code
      drug_cover: drug_cover
    optional: [postal_code, drug_cover]

  claims: # One row a physician's or outpatient service, or one of its lines.
    files: claims*
    required: true
    columns:
      person_id: person_id
      claim_id: claim_id
      date: date
      diagnosis: [diagnosis, diagnosis_#]
      position: position
      procedure: [procedure, procedure_#]
      specialty: specialty
      setting: setting
      code_system: code_system
    optional: [claim_id, position, procedure, specialty, setting, code_system]

  stays: # One row a hospital stay, or one of its diagnoses.
    files: stays*
    columns:
      person_id: person_id
      claim_id: [claim_id, stay_id]
      date: admit_date
      end_date: discharge_date
      diagnosis: [diagnosis, diagnosis_#]
      position: position
      procedure: [procedure, procedure_#]
      code_system: code_system
    optional: [claim_id, position, procedure, code_system]

  dispensings: # One row a fill, with either a product code or the drug as text.
    files: dispensings*
    columns:
      person_id: person_id
      claim_id: claim_id
      date: date
      product: product
      drug: drug
      quantity: quantity
      days_supply: days_supply
    optional: [claim_id]

  products: # One row an ingredient of a product.
    files: products*
    columns:
      product: product
      ingredient: ingredient
      strength_mg: strength_mg
      form: form
      route: route
      name: name
    optional: [form, route, name]
