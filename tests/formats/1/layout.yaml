extends: plain
tables:
  claims:
    values:
      specialty: {"03": psychiatry}
