import jax.numpy as jnp

import jaxde

CENTRE = 0.3

problem = jaxde.Problem(lambda x: jnp.sum((x - CENTRE) ** 2 + jnp.sin(9 * x)), [-2] * 3, [2] * 3)


def algorithm(pull=0.5):
    def mutation(pool):
        r1, r2 = pool.partners(2)
        return pool.current + pull * (pool.best - pool.current) + pool.scaled(r1 - r2)

    return jaxde.de(population_size=10).replace(mutation=mutation)
