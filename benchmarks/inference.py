"""Each piece of `inference/` against the stock piece that could replace it, in CPU time, in one process.

The first call includes compiling, with no cache; later calls are the mean of four. The stock NUTS samplers
start from our Laplace approximation. Effective draws are those of the worst quantity. Needs nutpie.
"""

import argparse
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import arviz
import blackjax
import jax
import numpy as np
import nutpie
from jax.experimental.compilation_cache import compilation_cache
from numpyro.infer import MCMC, NUTS
from nutpie.compiled_pyfunc import from_pyfunc

import prevalens
from benchmarks.docs import show_table
from prevalens.inference import batched, hmc, kernel, laplace, runtime, surface
from prevalens.inference.chains import Target
from prevalens.inference.diagnostics import diagnose
from prevalens.inference.newton import GradientObjective
from prevalens.inference.transitions import evaluate
from prevalens.prevalence.inputs.evidence import Evidence
from prevalens.prevalence.pooled.counts import pooled_counts
from prevalens.prevalence.pooled.hierarchical import problem_of
from prevalens.prevalence.pooled.sampling import LARGE_SITES, find_mode
from prevalens.simulate.tables import CLUES, simulate_table

POOLED_AREAS, SEPARATE_AREAS = 111, 256
REPEATS = 4
WARM_UP, DRAWS = 500, 1000
HEADER = (
    "| Ours | Model | Stock piece | Our first call, s | Ratio: first call | Later calls | "
    "For each effective draw |\n|---|---|---|--:|--:|--:|--:|"
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=POOLED_AREAS, help="for `hierarchical`; only prints")
    areas = parser.parse_args().areas
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()  # Importing the sampler has already opened it.
    lines = [HEADER]
    for model, comparisons in (("hierarchical", hierarchical(areas)), ("latent_class", latent_class())):
        for ours, others in comparisons:
            ours(0)  # Or ours alone would pay for the imports on the way.
            own = cost(ours)
            for piece, stock, work, *patches in others:
                ratios = ("" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in cost(work, *patches) / own)
                lines.append(f"| {piece} | `{model}` | {stock} | {own[0]:.2g} | {' | '.join(ratios)} |")
                print(lines[-1], file=sys.stderr)
    show_table("evidence/speed.md", "inference", "\n".join(lines), whole=areas == POOLED_AREAS)


def cost(work, *patches):
    """CPU seconds of the first call, of a later one, and of one effective draw if `work` counts them."""
    jax.clear_caches()
    surface.compiled.cache_clear()
    seconds, draws = [], []
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        for seed in range(1 + REPEATS):
            began = time.process_time()
            draws.append(work(seed))
            seconds.append(time.process_time() - began)
    return np.array([seconds[0], np.mean(seconds[1:]), sum(seconds[1:]) / sum(draws[1:])])


def once(function, *arguments):
    """For work that yields the same whichever way it is done."""

    def work(seed):
        jax.block_until_ready(function(*arguments))
        return np.nan

    return work


@contextmanager
def without_xla_options():
    with (
        patch.object(runtime, "compiler_options", dict),
        patch.object(kernel, "evaluate", jax.jit(kernel.evaluate.__wrapped__, static_argnums=0)),
        patch.object(kernel, "advance", jax.jit(kernel.advance.__wrapped__, static_argnums=(0, 1))),
    ):
        yield


def hierarchical(areas):
    """Every sampler gets the Laplace approximation. Effective draws are those of the worst quantity."""
    evidence = Evidence(simulate_table(1, areas=areas).counts, CLUES, None)
    fit = find_mode(*problem_of(evidence, pooled_counts(evidence)))

    def ours(seed):
        return fit.sample(seed).least_ess

    samplers = [
        ("Sampler", "NumPyro's NUTS", stock_nuts(fit, numpyro_chain)),
        ("Sampler", "BlackJAX's NUTS", stock_nuts(fit, blackjax_chain)),
        ("Sampler", "nutpie", by_nutpie(fit)),
        ("XLA options", "XLA's defaults", ours, without_xla_options()),
    ]
    yield ours, samplers

    mode, size = fit.normal.centre, fit.surface.shared_size
    gradient = partial(evaluate, fit.surface, mode, fit.data)

    @partial(jax.jit, compiler_options=runtime.compiler_options())
    def exact(shared, data):
        return jax.hessian(lambda x: fit.surface.log_density(jax.numpy.append(x, mode[size:]), data))(shared)

    # The optimiser needs the gradient compiled either way.
    by_differences = once(laplace._normal_at, fit.surface, fit.data, mode)
    by_jax = once(lambda: (gradient(), exact(mode[:size], fit.data)))
    yield by_differences, [("Hessian", "`jax.hessian`", by_jax)]


def stock_nuts(fit, chain):
    def log_density(white):
        return fit.surface.log_density(fit.normal.position(white), fit.data)

    @partial(jax.jit, compiler_options=runtime.compiler_options())
    def sites(key, start):
        draws = fit.normal.position(chain(log_density, key, start))
        found = jax.vmap(fit.surface.sites, (0, None))(draws, fit.data)
        return [values.reshape(DRAWS, -1).T for name, values in found.items() if name not in LARGE_SITES]

    def work(seed):
        starts = np.random.default_rng(seed).normal(size=(hmc.CHAINS, len(fit.normal.centre)))
        keys = jax.random.split(jax.random.key(seed), hmc.CHAINS)
        draws = [np.concatenate(sites(key, start)) for key, start in zip(keys, starts, strict=True)]
        return diagnose(np.stack(draws, axis=1))[1].min()

    return work


def by_nutpie(fit):
    size = len(fit.normal.centre)

    @partial(jax.jit, compiler_options=runtime.compiler_options())
    @jax.value_and_grad
    def with_gradient(white):
        return fit.surface.log_density(fit.normal.position(white), fit.data)

    def log_density(white):
        value, gradient = with_gradient(white)
        return float(value), np.array(gradient)

    def work(seed):
        model = from_pyfunc(
            size, lambda: log_density, lambda *_: lambda x: {"x": x}, [np.dtype(float)], [(size,)], ["x"]
        )
        lengths = {"tune": WARM_UP, "draws": DRAWS, "chains": hmc.CHAINS}
        white = nutpie.sample(model, seed=seed, cores=1, progress_bar=False, **lengths).posterior["x"].values
        positions = fit.normal.position(np.concatenate(white))
        sites = surface.sites_along(fit.surface, positions, fit.data, LARGE_SITES).values()
        return diagnose(np.concatenate([x.T.reshape(-1, hmc.CHAINS, DRAWS) for x in sites]))[1].min()

    return work


def numpyro_chain(log_density, key, start):
    sampler = NUTS(potential_fn=lambda white: -log_density(white))
    mcmc = MCMC(sampler, num_warmup=WARM_UP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(key, init_params=start)
    return mcmc.get_samples()


def blackjax_chain(log_density, key, start):
    warm_up, sampling = jax.random.split(key)
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(warm_up, start, WARM_UP)
    step = blackjax.nuts(log_density, **tuned).step

    def iterate(state, key):
        state, _ = step(key, state)
        return state, state.position

    return jax.lax.scan(iterate, state, jax.random.split(sampling, DRAWS))[1]


def latent_class():
    """The sampler is called as `prevalens.fit` calls it for the areas."""
    with patch.object(batched, "sample", wraps=batched.sample) as sample:
        prevalens.fit(simulate_table(1, areas=SEPARATE_AREAS).counts, "latent_class")
    call = max(sample.call_args_list, key=lambda call: len(call.args[2]))
    run = partial(batched.sample, *call.args, **call.kwargs | {"threads": 1})
    plain_vmap = patch.object(kernel, "map_lanes", partial(jax.vmap, in_axes=-1, out_axes=-1))
    ours, plain = once(run), once(partial(run, light=False))
    variants = [
        ("Areas on the last axis", "`jax.vmap`", ours, plain_vmap),
        ("XLA options", "XLA's defaults", ours, without_xla_options()),
        ("Those two together", "Plain JAX", plain, without_xla_options()),
    ]
    yield ours, variants

    draws = run().draws[:64]
    by_blackjax = jax.jit(
        lambda x: (blackjax.diagnostics.rhat(x, 2, 3), blackjax.diagnostics.ess_bulk(x, 2, 3))
    )
    dataset = arviz.convert_to_dataset(draws.transpose(2, 3, 0, 1))
    libraries = [
        ("R-hat and effective draws", "BlackJAX", once(by_blackjax, draws)),
        ("R-hat and effective draws", "ArviZ", once(lambda: (arviz.rhat(dataset), arviz.ess(dataset)))),
    ]
    yield once(diagnose, draws), libraries

    model, counts, shared = call.args[0], call.args[1][: len(draws)], call.kwargs["shared"]
    target, rows, points = Target.of(model, counts, shared, 16), np.arange(len(draws)), draws[..., 0, 0]
    exact = jax.jit(jax.vmap(jax.hessian(model), (0, 0, None)), compiler_options=runtime.compiler_options())
    by_jax = once(lambda: (target.evaluate(rows, points[:, None]), exact(points, counts, shared)))
    yield (
        once(GradientObjective(target.evaluate).laplace, rows, points),
        [("Hessian", "`jax.hessian`", by_jax)],
    )


if __name__ == "__main__":
    main()
