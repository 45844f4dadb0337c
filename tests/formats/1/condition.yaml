extends: schizophrenia
title: Schizophrenia, narrowly
clues:
  medication: {drug: antipsychotics, treated_days: 90}
