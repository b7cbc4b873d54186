"""The state space, in the notation of Durbin and Koopman (2012, chapter 4)."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag

from hcest.arrays import Array, Matrix, Series
from hcest.linalg import dot


class StateDrift(NamedTuple):
    """The state's deterministic part: `first`, and from then on `constant` + T times the last."""

    first: Annotated[Array, "state"]
    constant: Annotated[Array, "state"]


class StateSpace(NamedTuple):
    """For the periods t = 1, 2, ...

        observed_t = level + (t - 1) drift + Z x_t + u_t,    u_t ~ N(0, H),
        x_t = T x_(t-1) + R e_t,                             e_t ~ N(0, Q),
        x_1 ~ N(mean, covariance).

    A field that is None is absent, and then costs nothing.

    Attributes:
        Q: None stands for the identity.
        cross: The covariance of R e_(t+1) with u_t.
        diffuse: The matrix N, where x_1 also has a part N delta, and delta has a flat prior.
        presample_gain: In each of these first periods, some states have a flat prior and take up
            the whole forecast error. Each matrix says which states those are, one for each series.
        state_drift: A deterministic path that is added to the state.
        shock_scale: The factor on each shock's standard deviation in each period. It may go on
            beyond the sample.
        first_scale: That factor in the first period, whose shocks `covariance` already includes.
        usual_scale: That factor outside the periods of `shock_scale`. None stands for ones.
        error_scale: The factor on the standard deviation of each series' measurement error, in the
            periods of `shock_scale`.
        period_Z: What Z was before some series were summed over several periods.
    """

    level: Annotated[Array, "obs"]
    drift: Annotated[Array, "obs"]
    Z: Annotated[Array, "obs state"]
    T: Annotated[Array, "state state"]
    R: Annotated[Array, "state shock"]
    mean: Annotated[Array, "state"]
    covariance: Annotated[Array, "state state"]
    Q: Annotated[Array, "shock shock"] | None = None
    H: Annotated[Array, "obs obs"] | None = None
    cross: Annotated[Array, "state obs"] | None = None
    diffuse: Annotated[Array, "state direction"] | None = None
    presample_gain: Annotated[Array, "time state obs"] | None = None
    state_drift: StateDrift | None = None
    shock_scale: Annotated[Array, "time shock"] | None = None
    first_scale: Annotated[Array, "shock"] | None = None
    usual_scale: Annotated[Array, "shock"] | None = None
    error_scale: Annotated[Array, "time obs"] | None = None
    period_Z: Annotated[Array, "obs state"] | None = None

    def state_noise(self, scale: Annotated[Array, "shock"] | None = None) -> Matrix:
        """The covariance of R e_t, in a period whose shocks have this scale, or the usual one."""
        scale = self.usual_scale if scale is None else scale
        R = self.R if scale is None else self.R * scale
        return dot(R, R.T) if self.Q is None else dot(R, self.Q, R.T)

    def noise(self, scale: Annotated[Array, "obs"] | None = None) -> Matrix | None:
        """The covariance of u_t, in a period whose errors have this scale."""
        return self.H if self.H is None or scale is None else self.H * scale * scale[:, None]

    def forecast_covariance(
        self, ZPZ: Matrix, scale: Annotated[Array, "obs"] | None = None
    ) -> Matrix:
        """That of the observed series, from that of Z x_t and the scale of the period's errors."""
        H = self.noise(scale)
        return ZPZ if H is None else ZPZ + H

    def covariance_with_next(self, TPZ: Matrix) -> Matrix:
        """That of the next state with the observed series, from that of T x_t with Z x_t."""
        return TPZ if self.cross is None else TPZ + self.cross

    def drift_path(self, periods: int) -> Annotated[Array, "time state"]:
        """The deterministic part of the state."""
        if self.state_drift is None:
            return jnp.zeros((periods, len(self.T)))
        first, constant = self.state_drift
        return lax.scan(lambda x, _: (constant + dot(self.T, x), x), first, length=periods)[1]

    def deviations(self, observed: Series) -> Series:
        """The observed series less their deterministic part. The filters take these."""
        d = observed - self.level - np.arange(len(observed))[:, None] * self.drift
        return d if self.state_drift is None else d - dot(self.drift_path(len(d)), self.Z.T)

    def with_shock_scale(
        self,
        scale: Annotated[Array, "time shock"],
        error_scale: Annotated[Array, "time obs"] | None = None,
    ) -> "StateSpace":
        """With standard deviations that differ by period. Before the sample they are as usual."""
        first = scale[0] if self.first_scale is None else scale[0] * self.first_scale
        change = self.state_noise(first) - self.state_noise(self.first_scale)
        return self._replace(
            covariance=self.covariance + change,
            shock_scale=scale,
            first_scale=first,
            error_scale=error_scale,
        )

    def with_states(
        self, Z: Annotated[Array, "obs new"], T: Matrix, covariance: Matrix
    ) -> "StateSpace":
        """With further states, which so far have no shocks and no link to the others."""

        def longer(array: Array) -> Array:
            return jnp.concatenate([array, jnp.zeros((len(T), *array.shape[1:]))])

        return self._replace(
            Z=jnp.hstack([self.Z, Z]),
            T=block_diag(self.T, T),
            R=longer(self.R),
            mean=longer(self.mean),
            covariance=block_diag(self.covariance, covariance),
            diffuse=None if self.diffuse is None else longer(self.diffuse),
            state_drift=self.state_drift and StateDrift(*map(longer, self.state_drift)),
            period_Z=None if self.period_Z is None else longer(self.period_Z.T).T,
        )
