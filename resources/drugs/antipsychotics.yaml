# Antipsychotics and the doses at which they treat schizophrenia.
#
# minimum_mg     Leucht et al. (2014), Schizophr Bull 40(2):314–26, doi:10.1093/schbul/sbu001.
#                Brexpiprazole and cariprazine are newer: theirs is the foot of the labelled range.
# equivalent_mg  The dose equivalent to 600 mg of chlorpromazine a day: Gardner et al. (2010), Am J Psychiatry
#                167(6):686–93, as tabulated in the R package chlorpromazineR 0.2.0. A third of it is the minimum.
# names          The FDA's NDC Directory and Health Canada's Drug Product Database.
#                Thorazine, Prolixin and Peridol are older brands, added by us.
#
# Left out on purpose: lithium (a mood stabiliser that ATC files under N05A), prochlorperazine (given for
# nausea), promazine (for agitation) and pimavanserin (for the psychosis of Parkinson's disease).

ingredients:
  aripiprazole: {minimum_mg: 10, names: [abilify, aristada]}
  asenapine: {minimum_mg: 10, names: [saphris, asanepine]}
  brexpiprazole: {minimum_mg: 2, names: [rexulti]}
  cariprazine: {minimum_mg: 1.5, names: [vraylar]}
  clozapine: {minimum_mg: 300, names: [clozaril, fazaclo, versacloz]}
  haloperidol: {minimum_mg: 4, names: [haldol, peridol]}
  iloperidone: {minimum_mg: 8, names: [fanapt]}
  lurasidone: {minimum_mg: 40, names: [latuda]}
  olanzapine: {minimum_mg: 7.5, names: [zyprexa, symbyax], combined_with: [fluoxetine, symbyax]}
  paliperidone: {minimum_mg: 3, names: [invega]}
  quetiapine: {minimum_mg: 150, names: [seroquel]}
  risperidone: {minimum_mg: 2, names: [risperdal, perseris]}
  sertindole: {minimum_mg: 12}
  ziprasidone: {minimum_mg: 40, names: [geodon, zeldox]}

  amisulpride: {equivalent_mg: 700}
  benperidol: {equivalent_mg: 5}
  chlorpromazine: {equivalent_mg: 600, names: [largactil, chlorpromanyl, thorazine]}
  chlorprothixene: {equivalent_mg: 500, names: [clorprothixene]}
  clopenthixol: {equivalent_mg: 60}
  clotiapine: {equivalent_mg: 100}
  droperidol: {equivalent_mg: 10}
  flupentixol: {equivalent_mg: 10, names: [flupenthixol, fluanxol]}
  fluphenazine: {equivalent_mg: 12, names: [modecate, moditen, prolixin]}
  # The table lists this drug under both names, at 400 and at 300. The figure for its ATC name is taken.
  levomepromazine: {equivalent_mg: 400, names: [methotrimeprazine, nozinan, methoprazine, meprazine]}
  loxapine: {equivalent_mg: 60, names: [loxapac, xylac, adasuve]}
  mesoridazine: {equivalent_mg: 300, names: [serentil]}
  molindone: {equivalent_mg: 100}
  oxypertine: {equivalent_mg: 240}
  periciazine: {equivalent_mg: 50, names: [pericyazine, neuleptil]}
  perphenazine: {equivalent_mg: 30, names: [trilafon], combined_with: [amitriptyline]}
  pimozide: {equivalent_mg: 8, names: [orap]}
  remoxipride: {equivalent_mg: 212}
  sulpiride: {equivalent_mg: 800}
  thioridazine: {equivalent_mg: 500, names: [mellaril]}
  tiotixene: {equivalent_mg: 30, names: [thiothixene, navane]}
  trifluoperazine: {equivalent_mg: 20, names: [stelazine, terfluzine]}
  trifluperidol: {equivalent_mg: 2}
  triflupromazine: {equivalent_mg: 100}
  zotepine: {equivalent_mg: 300}
  zuclopenthixol: {equivalent_mg: 50, names: [clopixol]}

  # No figure by mouth, so any dose counts.
  fluspirilene: {names: [imap]}
  pipotiazine: {names: [piportil]}
  thioproperazine: {names: [majeptil]}

# Where there is an equivalent_mg, it and the interval are Gardner's. The other intervals are the usual ones in
# the MSD Manual's table of depot antipsychotics and the Texas Vendor Drug Program's criteria.
# Procedure codes: the CMS HCPCS file of 2019; J1944 and J2798 came later.
depots:
  aripiprazole two-monthly: {ingredient: aripiprazole, interval_days: 56, names: [asimtufii]}
  aripiprazole monthly:
    ingredient: aripiprazole
    interval_days: 28
    names: [depot, maintena, lauroxil, aristada]
    procedures: [J0401, J1942, J1944, C9035]
  clopenthixol decanoate: {ingredient: clopenthixol, interval_days: 14, equivalent_mg: 300}
  flupentixol decanoate: {ingredient: flupentixol, interval_days: 14, equivalent_mg: 40, names: [depot, injection]}
  fluphenazine decanoate or enanthate:
    ingredient: fluphenazine
    interval_days: 14
    equivalent_mg: 25
    names: [depot, modecate]
    procedures: [J2680]
  fluspirilene: {ingredient: fluspirilene, interval_days: 7, equivalent_mg: 6, names: [fluspirilene, imap]}
  haloperidol decanoate:
    ingredient: haloperidol
    interval_days: 28
    equivalent_mg: 150
    names: [depot, haldol la, haloperidol la]
    procedures: [J1631]
  olanzapine pamoate: {ingredient: olanzapine, interval_days: 28, names: [depot, relprevv], procedures: [J2358]}
  paliperidone six-monthly: {ingredient: paliperidone, interval_days: 182, names: [hafyera]}
  paliperidone three-monthly: {ingredient: paliperidone, interval_days: 91, names: [trinza]}
  paliperidone monthly:
    ingredient: paliperidone
    interval_days: 28
    names: [depot, injection, sustenna]
    procedures: [J2426]
  perphenazine enanthate: {ingredient: perphenazine, interval_days: 14, equivalent_mg: 100}
  pipotiazine palmitate: {ingredient: pipotiazine, interval_days: 28, equivalent_mg: 100, names: [pipotiazine, piportil]}
  risperidone monthly: {ingredient: risperidone, interval_days: 28, names: [perseris], procedures: [C9037, J2798]}
  risperidone microspheres:
    ingredient: risperidone
    interval_days: 14
    equivalent_mg: 50
    names: [depot, injection, consta, microspheres]
    procedures: [J2794]
  zuclopenthixol decanoate: {ingredient: zuclopenthixol, interval_days: 14, equivalent_mg: 200}
