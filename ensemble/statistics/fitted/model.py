"""The model of one spectrum's covariance: corrected Gaussian theory, and smooth non-Gaussian terms.

It is written for whitened bins, in which Gaussian theory has unit variance and no correlation between poles at one k.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ensemble.statistics.fitted.bins import PoleBins, local_roots, made_positive, neighbours, sandwich, scaled
from ensemble.statistics.fitted.likelihood import SumOfTerms
from ensemble.statistics.fitted.terms import Coherence, Fluctuation, MixedGaussian, Pattern

# A non-Gaussian term of unit amplitude gives P the relative variance of this volume over the survey's, in (Mpc/h)^3.
TRISPECTRUM_VOLUME = 3e4
KNEE = 0.03  # h/Mpc; above it, non-Gaussian terms are coherent over a fixed range of ln k
LEAST_VARIANCE = 1e-6  # of a whitened bin, which keeps the model positive definite


@dataclass(frozen=True)
class SpectrumModel:
    """The covariance is `root` (the sum of the `terms`) `root`^T."""

    root: csr_array
    inverse_root: csr_array
    gaussian: MixedGaussian
    white_noise: Fluctuation
    smooth: SumOfTerms  # the non-Gaussian terms

    @cached_property
    def terms(self) -> SumOfTerms:
        return SumOfTerms([self.smooth, self.white_noise, self.gaussian])

    @cached_property
    def first_terms(self) -> SumOfTerms:
        """The same, with only the amplitude of Gaussian theory free: the first of the parameters."""
        amplitude = MixedGaussian(self.gaussian.gaussian, self.gaussian.mixings[:1], self.gaussian.width[:1].tolist())
        return SumOfTerms([self.smooth, self.white_noise, amplitude])

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        return (self.inverse_root @ residuals.T).T

    def covariance(self, theta: np.ndarray) -> np.ndarray:
        return sandwich(self.root, self.terms.matrix(theta))

    def non_gaussian(self, theta: np.ndarray) -> np.ndarray:
        """The part of the whitened covariance that is smooth in k."""
        return self.smooth.matrix(theta[: len(self.smooth.centre)])


def spectrum_model(bins: PoleBins, gaussian: np.ndarray) -> SpectrumModel:
    """The model that starts from a `gaussian` covariance of about the right size."""
    root, inverse_root = local_roots(gaussian, bins)
    whitened = made_positive(sandwich(inverse_root, gaussian)) + LEAST_VARIANCE * np.eye(len(bins))
    mixings, widths = _corrections(bins)

    modes_in_unit_volume = bins.k**2 * bins.dk / (4 * np.pi**2)
    strength = np.sqrt(TRISPECTRUM_VOLUME * modes_in_unit_volume)
    in_power = strength * np.sqrt(np.diag(gaussian) / (2 * bins.ell + 1))
    terms = [_common_mode(bins, inverse_root, in_power)]
    if (bins.ell == 0).any():
        terms.append(_isotropic_trispectrum(bins, inverse_root, in_power))
    if (bins.ell > 0).any():
        terms.append(_anisotropic_trispectrum(bins, strength))
    return SpectrumModel(
        root, inverse_root, MixedGaussian(whitened, mixings, widths), _white_noise(bins), SumOfTerms(terms)
    )


def _corrections(bins: PoleBins) -> tuple[list[csr_array], list[float]]:
    """The changes of amplitude, and the mixings of neighbouring poles and bins, with their priors' widths."""
    same, next_bin, second, third = (neighbours(bins, bins, lag) for lag in range(4))
    monopole = bins.ell == 0
    tilt, large_scale = bins.linear_k, bins.large_scale
    across_mu = [scaled(same, bins.ramp), scaled(same, monopole), neighbours(bins, bins, 0, order=2)]

    found = [
        (same, 0.3),
        (scaled(same, tilt), 0.1),
        (scaled(same, large_scale), 0.2),
        (scaled(same, bins.clustered - bins.clustered.mean()), 0.3),
        (scaled(same, bins.surplus_modes), 0.3),
        *((scaled(mixing, shape), 0.1) for mixing in across_mu for shape in (np.ones(len(bins)), tilt, large_scale)),
        (next_bin, 0.2),
        (neighbours(bins, bins, 1, order=2), 0.1),
        (neighbours(bins, bins, 1, order=4), 0.1),
        (scaled(next_bin, bins.ramp), 0.1),
        (scaled(next_bin, monopole), 0.1),
        (scaled(next_bin, np.sqrt(large_scale)), 0.1),
        (scaled(next_bin, np.sqrt(large_scale) * bins.ramp), 0.1),
        (scaled(next_bin, tilt), 0.03),
        (second, 0.1),
        (neighbours(bins, bins, 2, order=2), 0.05),
        (scaled(second, bins.ramp), 0.05),
        (third, 0.03),
    ]
    kept = [(mixing, width) for mixing, width in found if mixing.count_nonzero()]
    return [mixing for mixing, _ in kept], [width for _, width in kept]


def _white_noise(bins: PoleBins) -> Fluctuation:
    """What the discrete modes of the FFT's box add. It counts where narrow bins leave theory nearly singular."""
    one = np.ones(len(bins))
    return Fluctuation(
        one, exponents=[Pattern(one, -1.5, 0.75), Pattern(bins.log_k, -0.5, 0.5)], linked=np.eye(len(bins))
    )


def _common_mode(bins: PoleBins, inverse_root: csr_array, in_power: np.ndarray) -> Fluctuation:
    """One mode that moves all bins together: the response to waves longer than the survey, and to the shot noise."""
    of_signal = inverse_root @ (in_power * bins.signal)
    of_shot_noise = inverse_root @ (in_power * (bins.ell == 0) * (1 - bins.clustered))
    of_tides = inverse_root @ (in_power * (bins.ell == 2) * bins.clustered)
    responses = [Pattern(of_signal, 0.5, 1.5), Pattern(of_shot_noise, 0, 1.5), Pattern(of_tides, 0, 1.5)]
    return Fluctuation(np.zeros(len(bins)), added=responses)


def _isotropic_trispectrum(bins: PoleBins, inverse_root: csr_array, in_power: np.ndarray) -> Fluctuation:
    """The monopole's smooth fluctuations, such as a few large clusters make. The quadrupole follows in part."""
    in_monopole = inverse_root @ (in_power * (bins.ell == 0))
    in_quadrupole = inverse_root @ (in_power * (bins.ell == 2))
    curvature = bins.log_k**2 - 0.4
    return Fluctuation(
        in_monopole,
        added=[Pattern(in_quadrupole, 0, 0.5)],
        exponents=[Pattern(np.ones(len(bins)), -0.5, 1.5), Pattern(bins.log_k, 0, 1), Pattern(curvature, 0, 0.5)],
        coherence=_coherence(bins, 0.4, 1.0),
    )


def _anisotropic_trispectrum(bins: PoleBins, strength: np.ndarray) -> Fluctuation:
    """Smooth fluctuations of each higher pole by itself, which weaken as l rises."""
    return Fluctuation(
        strength * (bins.ell > 0),
        exponents=[
            Pattern(np.ones(len(bins)), -1.5, 1.5),
            Pattern(bins.log_k, 0, 0.7),
            Pattern(np.log(np.maximum(bins.ell, 1) / 2), -0.7, 1.0),
        ],
        coherence=_coherence(bins, 0.3, 0.7),
        linked=bins.ell[:, None] == bins.ell,
    )


def _coherence(bins: PoleBins, length: float, width: float) -> Coherence:
    place = np.log(np.unique(bins.k) + KNEE)
    return Coherence(np.abs(place[:, None] - place), bins.shell, np.log(length), width)
