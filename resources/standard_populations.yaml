# Weights for ages 0–4, 5–9, … 80–84, and 85 and over.

# The 2011 Canadian standard population, per million.
canada_2011: [55325, 52736, 55857, 65121, 68506, 68967, 67743, 66176, 69477,
              79209, 78366, 68519, 59696, 44613, 33573, 26761, 20406, 18949]

# Eurostat's European Standard Population 2013, per 100,000, as in the R package PHEindicatormethods.
europe_2013: [5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000,
              7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500, 2500]

# The year 2000 US standard population of the NCHS (Statistical Note 20), per million.
us_2000: [69135, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851,
          72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508]

# The WHO World Standard 2000–2025 (discussion paper 31), in percent.
who_2000: [8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59,
           6.04, 5.37, 4.55, 3.72, 2.96, 2.21, 1.52, 0.91, 0.63]
