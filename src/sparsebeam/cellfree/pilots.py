"""Who sends which pilot, and the MMSE estimates that follow. Powers are in mW.

With sums over the users m on the pilot of user k, a BS hears, and estimates,

    y = Σ sqrt(p_m τ) h_m + noise        Ψ = E y y^H = Σ p_m τ R_m + σ² I
    ĥ_k = sqrt(p_k τ) R_k Ψ^-1 y = M_k z,    with z = Ψ^-½ y, which is CN(0, I).
"""

from functools import cached_property

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam.cellfree.hermitian import adjoint, diagonal, of_eigenvalues, semidefinite


def assign_pilots(mean_gain: Reals, pilots: int) -> Indices:
    """The first users get a pilot each, and each later one the quietest at its strongest BS."""
    assignment = np.arange(len(mean_gain))
    gain_on_pilot = mean_gain[:pilots].copy()
    for user in range(pilots, len(mean_gain)):
        assignment[user] = gain_on_pilot[:, mean_gain[user].argmax()].argmin()
        gain_on_pilot[assignment[user]] += mean_gain[user]
    return assignment


class Estimator:
    """The matrices above for every link, as `[user, bs, antenna, antenna]`."""

    def __init__(
        self, covariance: Complexes, assignment: Indices, pilot_energy_mw: Reals, noise_mw: float
    ) -> None:
        self.covariance, self.noise_mw = covariance, noise_mw
        self.shape = covariance.shape[:3]
        sends = assignment == np.unique(assignment)[:, None]  # [pilot, user], of the pilots in use
        self.pilot = sends.argmax(axis=0)
        self.sharers = [users.nonzero()[0] for users in sends]
        self.amplitude = np.sqrt(pilot_energy_mw)

        # Where antennas fade independently, every matrix is diagonal.
        own = diagonal(covariance)
        self.is_diagonal = np.count_nonzero(covariance) == np.count_nonzero(own)
        energy_mw, eye = sends * pilot_energy_mw, np.eye(self.shape[2], dtype=complex)
        if self.is_diagonal:
            roots = (np.einsum("tk,kna->tna", energy_mw, own) + noise_mw) ** -0.5
            self.whitening = roots[..., None] * eye
            colours = self.amplitude[:, None, None] * own * roots[self.pilot]
            self.colouring = colours[..., None] * eye
            return
        psi = np.tensordot(energy_mw, covariance, 1) + noise_mw * eye
        self.whitening = of_eigenvalues(lambda values: values.clip(noise_mw) ** -0.5, psi)
        self.colouring = np.empty_like(covariance)  # M
        for k, t in enumerate(self.pilot):
            self.colouring[k] = self.amplitude[k] * covariance[k] @ self.whitening[t]

    @cached_property
    def error_covariance(self) -> Complexes:
        """C = R - M M^H."""
        error = np.empty_like(self.covariance)
        for k, colouring in enumerate(self.colouring):
            error[k] = semidefinite(self.covariance[k] - colouring @ adjoint(colouring))
        return error

    @cached_property
    def covariance_root(self) -> Complexes:
        return of_eigenvalues(np.sqrt, self.covariance)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The users k and m that share a pilot, in the order of m and then k."""
        m, k = np.nonzero(self.pilot[:, None] == self.pilot)
        return k, m

    def learnt_share(self, bs: int) -> Reals:
        """s_k = p_k τ tr(R_k Ψ^-1). An estimate has at most s_k of the power in any direction."""
        whitening = self.whitening[self.pilot, bs]
        return self.amplitude * np.einsum("kab,kba->k", self.colouring[:, bs], whitening).real

    def error_and_noise(self, power_mw: Reals, bss: Indices | slice = slice(None)) -> Complexes:
        """Z = Σ_m p_m C_m + σ² I at each of these BSs."""
        noise = self.noise_mw * np.eye(self.shape[2])
        return np.tensordot(power_mw, self.error_covariance[:, bss], 1) + noise
