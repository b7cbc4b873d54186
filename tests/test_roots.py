import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hcest.roots import find_root

# residuals(x, a), start, the root at a = 2, and its derivative.
CASES = {
    "regular": (lambda x, a: [x[0] * x[1] - a, x[0] - 2 * x[1]], [9, 9], [2, 1], [0.5, 0.25]),
    "undefined at zero": (
        lambda x, a: [jnp.log(x[0] / a), 1 / x[1] - a],
        [0, 0],
        [2, 0.5],
        [1, -0.25],
    ),
    "a free direction": (lambda x, a: [x[0] - a, 0 * x[1]], [0, 7], [2, 7], [1, 0]),
    "more equations": (lambda x, a: [x[0] - a, x[0] ** 2 - a * a], [1], [2], [1]),
    "unlike scales": (
        lambda x, a: [x[0] * x[1] - 1, 1e9 * x[0] - 1e13 * a],
        [1e3, 1e-3],
        [2e4, 5e-5],
        [1e4, -2.5e-5],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_root_and_derivative(name):
    residuals, start, root, slope = CASES[name]

    def solved(a):
        return find_root(lambda x: jnp.array(residuals(x, a)), jnp.array(start, float))

    found = jax.jit(lambda a: (solved(a), jax.jacrev(solved)(a)))(2.0)
    np.testing.assert_allclose(found, [root, slope], rtol=1e-10, atol=1e-12)
