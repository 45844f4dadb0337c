# Quebec's RAMQ and MED-ECHO, with the column names of queries that INESSS has published.
# Extracts have no standard file names, so a file is known by its person column.
caution: >-
  The ramq layout has not been tried on a real extract. Extend it with your own codes for psychiatry and for
  emergency rooms, and with the columns of your CLSC and drug-plan files. Without a drug-plan file, the
  privately insured count as covered and untreated.

tables:
  persons:
    required: true
    columns:
      person_id: BENF_NO_INDIV_BEN_BANLS
      birth_date: BENF_DAT_NAISS
      death_date: BENF_DAT_DECES
      sex: BENF_COD_SEXE

  enrolment: # One row an address, in the same file.
    required: true
    columns:
      person_id: BENF_NO_INDIV_BEN_BANLS
      start_date: BENF_DD_ADR_BEN
      end_date: BENF_DF_ADR_BEN
      area: LGEO_COD_TERRI_CLSC

  claims:
    required: true
    keep: {SMOD_COD_STA_DECIS: PAY}
    columns:
      person_id: SMOD_NO_INDIV_BEN_BANLS
      date: SMOD_DAT_SERV
      diagnosis: SMOD_COD_DIAGN_PRIMR
      procedure: SMOD_COD_ACTE
      specialty: SMOD_COD_SPEC
    optional: [procedure, specialty]

  stays: # One row a diagnosis.
    columns:
      person_id: SHOP_NO_INDIV_BEN_BANLS
      date: SHOP_DAT_ADMIS_SEJ_HOSP
      end_date: SHOP_DAT_DEPAR_SEJ_HOSP
      diagnosis: SHOP_COD_DIAGN_MDCAL_CLINQ
      position: SHOP_TYP_DIAGN_SEJ_HOSP
    values:
      position: {A: admitting, P: principal, S: secondary, D: secondary}

  dispensings:
    columns:
      person_id: SMED_NO_INDIV_BEN_BANLS
      date: SMED_DAT_SERV
      product: SMED_COD_DIN
      quantity: SMED_QTE_MED
      days_supply: SMED_NBR_JR_DUREE_TRAIT

  # No column names are published for the last two. Rename these to match your files.
  clsc:
    kind: claims
    files: [clsc*, i-clsc*, iclsc*]
    columns:
      person_id: person_id
      date: date
      diagnosis: [diagnosis, diagnosis_#]
    constants: {setting: community}

  drug_plan:
    kind: drug_cover
    files: drug_plan*
    columns:
      person_id: person_id
      start_date: start_date
      end_date: end_date
