"""XLA aborts the whole process on a kernel with an input that it does not use."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hcest.one_kernel import one_kernel


def _ignoring(unused, x):
    # JAX would drop an input that is plainly unused. Only XLA sees that this one is.
    x = jnp.append(unused, x)[unused.size :].reshape(x.shape)
    return jax.lax.fori_loop(0, 3, lambda _, y: jnp.sin(y), x)


@pytest.mark.parametrize(
    "call",
    [
        lambda unused, x: one_kernel(_ignoring)(unused, x),
        lambda unused, x: one_kernel(lambda x: _ignoring(unused, x))(x),
        lambda unused, x: one_kernel(lambda: _ignoring(unused, x))(),
        lambda unused, x: jax.lax.map(one_kernel(lambda x: _ignoring(unused, x)), x),
    ],
    ids=["argument", "closed over", "all closed over", "closed over in a loop"],
)
def test_a_kernel_may_ignore_an_input(call):
    x = np.arange(4.0)
    lowered = jax.jit(call).lower(np.ones(3), x)
    assert "xla_cpu_small_call" in lowered.as_text()
    np.testing.assert_allclose(lowered.compile()(np.ones(3), x), np.sin(np.sin(np.sin(x))))


def test_a_kernel_may_ignore_all_its_inputs():
    constant = jax.jit(one_kernel(lambda x: _ignoring(x, jnp.arange(4.0))))
    np.testing.assert_allclose(constant(np.ones(3)), np.sin(np.sin(np.sin(np.arange(4.0)))))


def _long(x):
    """It has reductions that XLA would hand to a library, one of them inside a loop."""
    table = jnp.outer(x, np.linspace(0, 1, 2000))
    return jax.lax.fori_loop(0, 2, lambda _, s: jnp.sum(jnp.sin(table + s)) / 6000, table.max())


@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.hessian, lambda f: lambda x: jax.vmap(f)(jnp.outer(np.arange(3.0), x))],
    ids=["jit", "hessian", "vmap"],
)
def test_a_callers_own_jit_compiles_a_kernel_without_our_options(transform):
    x = np.array([0.3, -0.2, 0.7])
    lowered = jax.jit(transform(one_kernel(_long))).lower(x)
    assert ("xla_cpu_small_call" in lowered.as_text()) == (transform is not jax.hessian)
    np.testing.assert_allclose(lowered.compile()(x), jax.jit(transform(_long))(x), rtol=1e-10)


def test_products_and_short_sums_keep_their_values_in_a_kernel():
    def products(a, b):
        return a @ b, b.T @ a.T @ a, a @ b[:, 0], a[:2, :3].sum(), jnp.max(b, axis=1)

    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((9, 37)), rng.standard_normal((37, 5))
    lowered = jax.jit(one_kernel(products, called_often=True)).lower(a, b)
    assert "xla_cpu_small_call" in lowered.as_text() and "dot_general" not in lowered.as_text()
    for found, expected in zip(lowered.compile()(a, b), products(a, b), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_loops_of_a_function_that_needs_a_library_are_kernels():
    def around_lapack(a):
        return jax.lax.scan(lambda x, row: (jnp.sin(a @ x) + row, x), a[0], jnp.linalg.inv(a))

    a = np.eye(3) + 0.25
    lowered = jax.jit(one_kernel(around_lapack)).lower(a)
    assert "xla_cpu_small_call" in lowered.as_text() and "lapack" in lowered.as_text()
    for found, expected in zip(lowered.compile()(a), around_lapack(a), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


def test_a_kernel_may_hold_another():
    def outer(x):
        return jax.lax.fori_loop(0, 2, lambda _, y: y * one_kernel(_long)(y), x)

    x = np.array([0.3, -0.2, 0.7])
    expected = x * _long(x) * _long(x * _long(x))
    np.testing.assert_allclose(jax.jit(one_kernel(outer))(x), expected, rtol=1e-12)
