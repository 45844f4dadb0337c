title: Diabetes

citations:
  - >-
    Chen G, Khan N, Walker R, Quan H (2010). Validating ICD coding algorithms for diabetes mellitus from
    administrative data. Diabetes Res Clin Pract 89:189–95.

diagnoses:
  diabetes: {icd9: [250], icd10: [E10-E14]}

drugs:
  # Common ingredients, chosen for this file and not validated. Any dose counts.
  glucose_lowering_drugs:
    ingredients:
      insulin:
      metformin:
      glyburide: {names: [glibenclamide]}
      gliclazide:
      glimepiride:
      glipizide:
      pioglitazone:
      rosiglitazone:
      repaglinide:
      acarbose:
      sitagliptin:
      saxagliptin:
      linagliptin:
      canagliflozin:
      dapagliflozin:
      empagliflozin:

clues:
  diagnosis: {diagnosis: diabetes, source: claims}
  medication: {drug: glucose_lowering_drugs, at_least: 2}
  hospital: {diagnosis: diabetes, source: stays}

algorithms:
  hospital: &stay {diagnosis: diabetes, source: stays}
  hospital_or_two_claims:
    description: The most valid of the eight algorithms that Chen et al. compared with charts.
    any: [*stay, {diagnosis: diabetes, source: claims, at_least: 2, within_days: 730}]
