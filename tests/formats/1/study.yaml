extract: {layout: layout.yaml, path: extract, max_bad_share: 0.02}
period: {start: 2004-01-01, end: 2006-12-31}
condition: condition.yaml
population: {min_age: 18, max_age: 100, min_enrolled_days: 180}
validation: {charts: charts.csv}
areas: {table: areas.csv, boundaries: areas.geojson, key: area}
priors:
  prevalence: {beta: [1, 9]}
  clues:
    diagnosis: {sensitivity: {range: [0.5, 0.9]}}
underdiagnosis: {scenarios: [low, study]}
screening: {lambdas: [0, 1, 2]}
trend: {max_false_negative: 0.6}
disclosure: {preset: mchp}
refresh: {keep_runs: 3}
truth: truth.csv
seed: 7
