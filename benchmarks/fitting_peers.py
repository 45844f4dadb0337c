"""The three-clue latent class model, with flat priors and S + C > 1, in JAGS and in NumPyro."""

import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

PATTERNS = list(product((0, 1), repeat=3))
CHAINS = 4


def _cell(pattern, present, absent):
    return " * ".join(f"{present if clue else absent}[{k}]" for k, clue in enumerate(pattern, 1))


# Beta(2, 1) and then a uniform make the flat prior on F < S. JAGS runs scalar nodes over twice as fast
# as the same model in vectors, so the cells are written out.
CELLS = "\n".join(
    f"q[{index}] <- p * {_cell(pattern, 'S', 'notS')} + (1 - p) * {_cell(pattern, 'F', 'notF')}"
    for index, pattern in enumerate(PATTERNS, 1)
)
JAGS_MODEL = f"""model {{
p ~ dbeta(1, 1)
for (k in 1:3) {{
  S[k] ~ dbeta(2, 1)
  F[k] ~ dunif(0, S[k])
  notS[k] <- 1 - S[k]
  notF[k] <- 1 - F[k]
}}
{CELLS}
n ~ dmulti(q, N)
}}"""


def jags_prevalence(counts, iterations, seed, thin=1):
    """Draws (chains, draws) for one table of eight counts, in the order of PATTERNS."""
    chains = range(1, CHAINS + 1)
    start = (
        'p <- 0.01\nS <- c(0.7, 0.7, 0.7)\nF <- c(0.01, 0.01, 0.01)\n.RNG.name <- "base::Mersenne-Twister"'
    )
    script = [
        "model in model.bug",
        "data in data.R",
        f"compile, nchains({CHAINS})",
        *(f"parameters in start{chain}.R, chain({chain})" for chain in chains),
        "initialize",
        f"update {iterations // 10}",
        f"monitor p, thin({thin})",
        f"update {iterations}",
        "coda *",
    ]
    files = {
        "model.bug": JAGS_MODEL,
        "data.R": f"n <- c({', '.join(str(int(count)) for count in counts)})\nN <- {int(sum(counts))}",
        "script": "\n".join(script),
        **{f"start{chain}.R": f"{start}\n.RNG.seed <- {CHAINS * seed + chain}" for chain in chains},
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text + "\n")
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        return np.array([np.loadtxt(folder / f"CODAchain{chain}.txt")[:, 1] for chain in chains])


def nuts_sampler():
    """A function from a table and a seed to draws (chains, draws). It compiles on its first call only."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()

    def model(counts):
        prevalence = numpyro.sample("p", distributions.Uniform())
        sensitivity = numpyro.sample("S", distributions.Beta(2, 1).expand([3]))
        false_positive = sensitivity * numpyro.sample("share", distributions.Uniform().expand([3]))
        cases, others = (
            jnp.where(np.array(PATTERNS), r, 1 - r).prod(axis=1) for r in (sensitivity, false_positive)
        )
        numpyro.factor("counts", counts @ jnp.log(prevalence * cases + (1 - prevalence) * others))

    start = init_to_value(values={"p": 0.01, "S": np.full(3, 0.7), "share": np.full(3, 0.01)})

    @jax.jit
    def chain(key, counts):
        mcmc = MCMC(NUTS(model, init_strategy=start), num_warmup=300, num_samples=800, progress_bar=False)
        mcmc.run(key, counts)
        return mcmc.get_samples()["p"]

    return lambda counts, seed: np.array(
        [chain(key, counts) for key in jax.random.split(jax.random.key(seed), CHAINS)]
    )
