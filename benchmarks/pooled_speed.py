"""The pooled models' time to a converged fit from a cold start, and their effective draws beside JAGS."""

import argparse
import json
import sys

import numpy as np

from benchmarks import jags
from benchmarks.docs import replace_table
from benchmarks.timing import timed
from prevalens.inference.diagnostics import diagnose
from prevalens.limits import usable_cores
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.counts import pooled_counts
from prevalens.prevalence.pooled.run import fit_table
from prevalens.simulate.tables import CLUES, Scenario, simulate_table

AREAS = [111, 3000]
JAGS_AREAS, JAGS_ITERATIONS = 111, 2000
SCENARIOS = {"hierarchical": Scenario(), "calibrated": Scenario(severity=1.0, look_alikes=0.04)}
HEADER = (
    "| Model | Sampler | Areas | Seconds | CPU seconds | Worst R-hat | Region's estimate | "
    "Draws per CPU second: region | Median area |\n|---|---|--:|--:|--:|--:|--:|--:|--:|"
)


CHANCES = "\n".join(
    f"{name}[{y}] <- {chance}"
    for name, rate in (("case", "S"), ("other", "F"))
    for y, chance in enumerate(jags.pattern_chances(rate), 1)
)
# Scaling the area effects to an exact mean of 1 would make every update in JAGS touch every area, so it
# gets the usual forms: a free intercept, and effects whose expected mean is 1. Its `calibrated` is a simpler
# model than ours, with two effects an area and no use of the charts' areas.
JAGS_MODELS = {
    "hierarchical": """model {
mu ~ dlogis(0, 1)
sigma ~ dnorm(0, 1) T(0,)
"""
    + f"{jags.ACCURACY}\n{CHANCES}\n"
    + """for (a in 1:A) {
  eta[a] ~ dnorm(mu, pow(sigma, -2))
  risk[a] <- ilogit(eta[a])
  n[a, 1:8] ~ dmulti(risk[a] * case + (1 - risk[a]) * other, N[a])
}}""",
    "calibrated": """model {
for (y in 1:8) { g[y] ~ dexp(1) }
for (y in 1:7) { p[y] <- g[y + 1] / sum(g); v[y] ~ dbeta(0.5, 0.5); proved[y] ~ dbin(v[y], read[y]) }
for (y in 1:7) { d[y] ~ dnorm(0, 6.25) }
for (k in 1:2) { sigma[k] ~ dnorm(0, 1) T(0,) }
m ~ dbeta(1, 3)
lean ~ dnorm(0, 4)
true <- p * v
false <- p - true
lambda <- 1 + d - inprod(d, false) / sum(false)
known ~ dmulti(c(sum(true) * m / (1 - m), true), sum_known)
for (a in 1:A) {
  u[a] ~ dnorm(-pow(sigma[1], 2) / 2, pow(sigma[1], -2))
  w[a] ~ dnorm(lean * u[a] - pow(sigma[2], 2) / 2, pow(sigma[2], -2))
  for (y in 1:7) { q[a, y] <- exp(u[a]) * true[y] + exp(lambda[y] * w[a]) * false[y] }
  n[a, 1:8] ~ dmulti(c(1 - sum(q[a, ]), q[a, ]), N[a])
  risk[a] <- exp(u[a]) * sum(true) / (1 - m)
}}""",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=AREAS, help="shrink the run, and only print")
    parser.add_argument("--fit", choices=SCENARIOS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.fit:
        print(json.dumps(fit(arguments.fit, arguments.areas[0])))
        return
    lines = [HEADER]
    print(HEADER)
    for model in SCENARIOS:
        for areas in arguments.areas:
            for name, sampler in (("prevalens", cold_fit), ("JAGS", by_jags))[: 1 + (areas <= JAGS_AREAS)]:
                lines.append(f"| `{model}` | {name} | {areas:,} | {cells(*sampler(model, areas))} |")
                print(lines[-1], flush=True)
    if arguments.areas == AREAS:
        replace_table("evidence/speed.md", "pooled-speed", "\n".join(lines))


def cells(usage, rhat, estimate, region, area):
    wall, used = usage.seconds, usage.cpu_seconds
    if rhat is None:
        return f"{wall:.0f} | {used:.0f} | | {estimate:.3%} | |"
    return (
        f"{wall:.0f} | {used:.0f} | {rhat:.3f} | {estimate:.3%} | {region / used:,.1f} | {area / used:,.1f}"
    )


def evidence_for(model, areas):
    city = simulate_table(1, SCENARIOS[model], areas=areas)
    return Evidence(city.counts, CLUES, city.charts(1, cases=250, by_pattern=50))


def fit(model, areas):
    rows = fit_table(evidence_for(model, areas), model, usable_cores())["prevalence"]
    if rows["status"][0] != "ok":
        sys.exit(rows["note"][0])
    return rows["rhat"].max(), rows["median"][0], rows["ess"][0], rows["ess"][1:].median()


def cold_fit(model, areas):
    usage = timed(sys.executable, "-m", "benchmarks.pooled_speed", "--fit", model, "--areas", areas)
    return usage, *json.loads(usage.printed.splitlines()[-1])


def by_jags(model, areas):
    table = pooled_counts(evidence_for(model, areas), charts=True)
    counts, (by_status, by_pattern) = table.counts[0, 0].T, table.charts[:, :, 0]
    data = {"A": areas, "n": counts, "N": table.persons}
    start = {"mu": -4.6, "sigma": 0.3, "eta": np.full(areas, -4.6), "S": [0.7] * 3, "F": [0.005] * 3}
    if model == "calibrated":
        data |= {"known": by_status[0], "sum_known": by_status[0].sum()}
        data |= {"proved": by_pattern[0, 1:], "read": by_pattern.sum(axis=0)[1:]}
        start = {"g": 8 * counts.sum(axis=0) / counts.sum(), "v": (data["proved"] + 0.5) / (data["read"] + 1)}
        start |= {"sigma": [0.3, 0.3], "m": 0.1}
    lengths = {"warmup": JAGS_ITERATIONS // 4, "iterations": JAGS_ITERATIONS}
    draws, usage = jags.run(JAGS_MODELS[model], data, start, watch="risk", **lengths)
    risk = draws.reshape(len(draws), areas, -1).swapaxes(0, 1)
    region = np.average(risk, axis=0, weights=table.persons)
    rhat, ess = diagnose(np.concatenate([region[None], risk]))
    return usage, rhat.max(), np.median(region), ess[0], np.median(ess[1:])


if __name__ == "__main__":
    main()
