# Who had the chance to be diagnosed with schizophrenia.

procedures:
  # CPT psychiatric diagnostic evaluation, before 2013 and since.
  psychiatric_evaluation: [90801, 90802, 90791, 90792]

rule:
  any:
    # An extract needs at least one of these two.
    - any:
        - {source: claims, specialty: psychiatry, optional: true}
        - {procedure: psychiatric_evaluation, source: claims, optional: true}
    - {diagnosis: schizophrenia, source: claims}
