"""The pooled models' time to a converged fit from a cold start, and their effective draws beside JAGS."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.docs import replace_table
from prevalens.estimation.evidence import Evidence
from prevalens.estimation.pooled import fit_table
from prevalens.estimation.pooled_counts import pooled_counts
from prevalens.inference.diagnostics import diagnose
from prevalens.limits import usable_cores
from prevalens.simulate.tables import CLUES, PATTERNS, Scenario, simulate_table

AREAS = [111, 3000]
JAGS_AREAS, JAGS_ITERATIONS, CHAINS = 111, 2000, 4
SCENARIOS = {"hierarchical": Scenario(), "calibrated": Scenario(severity=1.0, look_alikes=0.04)}
HEADER = (
    "| Model | Sampler | Areas | Seconds | CPU seconds | Worst R-hat | Region's estimate | "
    "Draws per CPU second: region | Median area |\n|---|---|--:|--:|--:|--:|--:|--:|--:|"
)


def _product(present, absent, pattern):
    return " * ".join(f"{present if clue else absent}[{k}]" for k, clue in enumerate(pattern, 1))


# Scaling the area effects to an exact mean of 1 would make every update in JAGS touch every area, so it
# gets the usual forms: a free intercept, and effects whose expected mean is 1.
JAGS_MODELS = {
    "hierarchical": """model {
mu ~ dlogis(0, 1)
sigma ~ dnorm(0, 1) T(0,)
for (k in 1:3) { S[k] ~ dbeta(2, 1); F[k] ~ dunif(0, S[k]); notS[k] <- 1 - S[k]; notF[k] <- 1 - F[k] }
"""
    + "".join(
        f"case[{y}] <- {_product('S', 'notS', pattern)}; other[{y}] <- {_product('F', 'notF', pattern)}\n"
        for y, pattern in enumerate(PATTERNS, 1)
    )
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
            for name, sampler in (("prevalens", cold_fit), ("JAGS", jags))[: 1 + (areas <= JAGS_AREAS)]:
                lines.append(f"| `{model}` | {name} | {areas:,} | {timed(sampler, model, areas)} |")
                print(lines[-1], flush=True)
    if arguments.areas == AREAS:
        replace_table("performance.md", "pooled-speed", "\n".join(lines))


def timed(sampler, model, areas):
    def cpu():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, used = time.perf_counter(), cpu()
    rhat, estimate, region, area = sampler(model, areas)
    wall, used = time.perf_counter() - wall, cpu() - used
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
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "benchmarks.pooled_speed", "--fit", model, "--areas", str(areas)]
        return json.loads(
            subprocess.check_output(command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": cache})
        )


def jags(model, areas):
    table = pooled_counts(evidence_for(model, areas), charts=True)
    counts, (by_status, by_pattern) = table.counts[0, 0].T, table.charts[:, :, 0]
    data = {"A": areas, "n": counts, "N": table.persons}
    start = {"mu": -4.6, "sigma": 0.3, "eta": np.full(areas, -4.6), "S": [0.7] * 3, "F": [0.005] * 3}
    if model == "calibrated":
        data |= {"known": by_status[0], "sum_known": by_status[0].sum()}
        data |= {"proved": by_pattern[0, 1:], "read": by_pattern.sum(axis=0)[1:]}
        start = {"g": 8 * counts.sum(axis=0) / counts.sum(), "v": (data["proved"] + 0.5) / (data["read"] + 1)}
        start |= {"sigma": [0.3, 0.3], "m": 0.1}
    risk = run_jags(JAGS_MODELS[model], data, start).reshape(CHAINS, areas, -1).swapaxes(0, 1)
    region = np.average(risk, axis=0, weights=table.persons)
    rhat, ess = diagnose(np.concatenate([region[None], risk]))
    return rhat.max(), np.median(region), ess[0], np.median(ess[1:])


def run_jags(model, data, start):
    """Draws of `risk`: (chains, areas × draws)."""
    chains = range(1, CHAINS + 1)
    script = ["model in model.bug", "data in data.R", f"compile, nchains({CHAINS})"]
    script += [f"parameters in start{chain}.R, chain({chain})" for chain in chains]
    script += [
        "initialize",
        f"update {JAGS_ITERATIONS // 4}",
        "monitor risk",
        f"update {JAGS_ITERATIONS}",
        "coda *",
    ]
    files = {"model.bug": model, "data.R": as_r(data), "script": "\n".join(script)}
    for chain in chains:
        files[f"start{chain}.R"] = (
            f'{as_r(start)}\n.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {chain}'
        )
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text + "\n")
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        return np.array([np.loadtxt(Path(folder, f"CODAchain{chain}.txt"))[:, 1] for chain in chains])


def as_r(values):
    lines = []
    for name, value in values.items():
        vector = f"c({', '.join(map(str, np.ravel(value, order='F')))})"
        lines.append(
            f"{name} <- " + (f"structure({vector}, .Dim = c{value.shape})" if np.ndim(value) > 1 else vector)
        )
    return "\n".join(lines)


if __name__ == "__main__":
    main()
