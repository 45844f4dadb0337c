# The ICD-9 codes and their order are those of Stock et al. (2018), Comput Psychiatry 2:1–10.
# The paper gives no ICD-10 codes: these are our counterparts, and are not validated.
title: serious mental illness as in Stock et al. (2018)

groups:
  # Without latent schizophrenia, 295.5. A bare 295, as three-digit billing writes it, counts.
  schizophrenia: {icd9: [295], icd10: [F20, F23.2, F25], except: {icd9: [295.5]}}
  bipolar: {icd9: [296.0, 296.1, 296.4-296.8], icd10: [F30, F31]}
  ptsd: {icd9: [309.81], icd10: [F43.1]}
  depression: {icd9: [296.2, 296.3, 311], icd10: [F32, F33]}
