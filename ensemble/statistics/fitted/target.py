"""The model of a whole data vector, fitted one spectrum after another: the target of the shrinkage.

With x_t the residuals of spectrum t, x_t = sum over s < t of A_ts x_s + e_t, and the e_t are independent.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import csr_array

from ensemble.errors import InputError
from ensemble.statistics.fitted.bins import PoleBins, SparseSum, local_roots, made_positive
from ensemble.statistics.fitted.likelihood import Point, Posterior, best_fit, fits_without
from ensemble.statistics.fitted.links import Part, Regression, Regressor, Whitening, regressors, wide_angle_regressors
from ensemble.statistics.fitted.model import SpectrumModel, spectrum_model
from ensemble.statistics.fitted.scaling import scaled_to
from ensemble.statistics.fitted.shrinkage import outlying_part

REFITS = 2  # with the directions that the model lacks set aside
WHITE_NOISE = 0.03  # of the variance: what real mocks have where Gaussian theory has none
DEPENDENT = 1e-10  # a spectrum follows wholly from others if no more of its variance is left


@dataclass(frozen=True)
class MockSpectrum:
    """One spectrum of every mock, and the shape of its Gaussian covariance, whose size does not matter."""

    name: str
    bins: PoleBins
    vectors: np.ndarray  # mock, bin
    gaussian: np.ndarray
    wide_angle: Sequence[Regressor] = ()  # for odd poles; `gaussian` is then what these leave


@dataclass(frozen=True)
class _Fitted:
    """One spectrum's fit. Its parameters come as a list: of all mocks, then without each fold."""

    whitening: Whitening
    parts: dict[Part, np.ndarray]  # x, e and the non-Gaussian part of e, each as (mock, bin)
    model: SpectrumModel
    thetas: list[np.ndarray]
    regressors: list[Regressor]
    coefficients: list[np.ndarray]
    to_smooth: np.ndarray  # takes e to its likeliest non-Gaussian part


def by_parity(spectra: Sequence[MockSpectrum]) -> tuple[list[MockSpectrum], np.ndarray]:
    """The even poles of each spectrum, then the odd poles of each; and where their bins stood among all."""
    evens, odds, even_places, odd_places = [], [], [], []
    start = 0
    for spectrum in spectra:
        odd = np.flatnonzero(spectrum.bins.ell % 2 == 1)
        even = np.flatnonzero(spectrum.bins.ell % 2 == 0)
        if len(even):
            evens.append(_part(spectrum, even))
        if len(odd) and len(even):
            odds.append(_odd_given_even(spectrum, odd, even, source=len(evens) - 1))
        elif len(odd):
            odds.append(spectrum)
        even_places.append(start + even)
        odd_places.append(start + odd)
        start += len(spectrum.bins)
    return evens + odds, np.concatenate(even_places + odd_places)


def _part(spectrum: MockSpectrum, bins: np.ndarray) -> MockSpectrum:
    gaussian = spectrum.gaussian[np.ix_(bins, bins)]
    return MockSpectrum(spectrum.name, spectrum.bins[bins], spectrum.vectors[:, bins], gaussian)


def _odd_given_even(spectrum: MockSpectrum, odd: np.ndarray, even: np.ndarray, source: int) -> MockSpectrum:
    """The odd poles, with the Gaussian covariance that is left when the even ones, at `source`, are known."""
    of_odd, of_even = _part(spectrum, odd), _part(spectrum, even)
    between = spectrum.gaussian[np.ix_(odd, even)]
    if not between.any():
        return of_odd
    noisy = of_even.gaussian + WHITE_NOISE * np.diag(np.diag(of_even.gaussian))
    in_theory = np.linalg.solve(noisy, between.T).T
    left = made_positive(of_odd.gaussian - in_theory @ between.T)
    wide_angle = wide_angle_regressors(of_odd.bins, of_even.bins, in_theory, source)
    return replace(of_odd, gaussian=left, wide_angle=wide_angle)


class Target:
    """The fitted model of several spectra."""

    def __init__(self, spectra: Sequence[MockSpectrum], folds: Sequence[np.ndarray]) -> None:
        self._folds = folds
        self._fits: list[_Fitted] = []
        for spectrum in spectra:
            self._fits.append(self._fit(spectrum))

    def covariance(self, without: int | None = None) -> np.ndarray:
        """Of all the spectra in order; fitted to all mocks, or to all but one fold."""
        version = 0 if without is None else without + 1
        if len(self._fits) == 1:
            return self._fits[0].model.covariance(self._fits[0].thetas[version])
        ends = np.cumsum([len(fit.whitening.bins) for fit in self._fits])
        spans = [slice(end - len(fit.whitening.bins), end) for fit, end in zip(self._fits, ends, strict=True)]
        root = np.zeros((ends[-1], ends[-1]))  # x = root z, for independent z of unit variance
        own_roots: list[dict[Part, np.ndarray]] = []
        for fit, span in zip(self._fits, spans, strict=True):
            own = fit.model.root @ cholesky(fit.model.terms.matrix(fit.thetas[version]), lower=True)
            root[span, span] = own
            own_roots.append({"own": own, "smooth": fit.to_smooth @ own})
            for (source, part), matrix in _summed(fit.regressors, fit.coefficients[version]).items():
                if part == "residuals":
                    root[span] += matrix @ root[spans[source]]
                else:
                    root[span, spans[source]] += matrix @ own_roots[source][part]
        return root @ root.T

    def _fit(self, spectrum: MockSpectrum) -> _Fitted:
        residuals = spectrum.vectors - spectrum.vectors.mean(axis=0)
        gaussian = scaled_to(residuals, spectrum.gaussian, spectrum.bins, degree=0)
        whitening = Whitening(spectrum.bins, *local_roots(gaussian, spectrum.bins))
        linked = [*spectrum.wide_angle, *self._linked(whitening, self._without_echo(spectrum, residuals))]
        coefficients = [np.empty(0)] * (len(self._folds) + 1)
        left = residuals
        if linked:
            left, coefficients = self._regress(spectrum, residuals, linked)
            gaussian = scaled_to(left, gaussian, spectrum.bins, degree=3)

        model = spectrum_model(spectrum.bins, gaussian)
        white = model.whiten(left)
        point = self._robust_fit(model, white)
        thetas = [point.theta, *fits_without(model.terms, point, white, self._folds)]
        to_smooth = model.root @ (model.non_gaussian(point.theta) @ point.precision) @ model.inverse_root
        parts: dict[Part, np.ndarray] = {"residuals": residuals, "own": left, "smooth": left @ to_smooth.T}
        return _Fitted(whitening, parts, model, thetas, linked, coefficients, to_smooth)

    def _without_echo(self, spectrum: MockSpectrum, residuals: np.ndarray) -> np.ndarray:
        """Odd poles, less what their even ones roughly explain."""
        if not spectrum.wide_angle:
            return residuals
        predictors = self._predictors(spectrum.wide_angle)
        return residuals - np.tensordot(_roughly(residuals, predictors).coefficients(), predictors, axes=1)

    def _linked(self, whitening: Whitening, residuals: np.ndarray) -> list[Regressor]:
        """The regressors of those earlier spectra that this one is seen to follow."""
        linked = []
        for source, earlier in enumerate(self._fits):
            candidates = regressors(whitening, earlier.whitening, source)
            if candidates and _roughly(residuals, self._predictors(candidates)).is_significant():
                linked += candidates
        return linked

    def _predictors(self, terms: Sequence[Regressor]) -> np.ndarray:
        """(term, mock, bin)"""
        found = []
        for term in terms:
            earlier = self._fits[term.source]
            found.append((term.matrix @ earlier.parts[term.part].T).T)
        return np.array(found)

    def _regress(
        self, spectrum: MockSpectrum, residuals: np.ndarray, terms: Sequence[Regressor]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """What the earlier spectra leave of this one, and the coefficients. A rough fit gives the weights."""
        predictors = self._predictors(terms)
        left = residuals
        for _ in range(3):
            rough = Regression(residuals, predictors, np.diag(left.std(axis=0)))
            left = residuals - np.tensordot(rough.coefficients(), predictors, axes=1)
            if np.median(left.var(axis=0) / residuals.var(axis=0)) < DEPENDENT:
                raise InputError(
                    f"The covariance is singular: sample {spectrum.name} follows wholly from the samples before it. "
                    "Leave it out with --sample."
                )
        model = spectrum_model(spectrum.bins, scaled_to(left, spectrum.gaussian, spectrum.bins, degree=3))
        theta = _first_fit(model, model.whiten(left))
        regression = Regression(residuals, predictors, cholesky(model.covariance(theta), lower=True))
        coefficients = [regression.coefficients(), *(regression.coefficients(fold) for fold in self._folds)]
        return residuals - np.tensordot(coefficients[0], predictors, axes=1), coefficients

    def _robust_fit(self, model: SpectrumModel, white: np.ndarray) -> Point:
        """Directions that the model cannot describe are set aside, so that they do not bend the rest."""
        point = best_fit(Posterior(model.terms, white), _first_fit(model, white))
        for _ in range(REFITS):
            bare = cholesky(model.terms.matrix(point.theta), lower=True)
            outlying = outlying_part(bare, white)
            if not outlying.size:
                break
            point = best_fit(Posterior(model.terms, white, outlying @ outlying.T), point.theta, most_steps=3)
        return point


def _roughly(residuals: np.ndarray, predictors: np.ndarray) -> Regression:
    """The regression with each bin weighted by its own variance."""
    return Regression(residuals, predictors, np.diag(residuals.std(axis=0)))


def _first_fit(model: SpectrumModel, white: np.ndarray) -> np.ndarray:
    """The non-Gaussian terms go first. They may be far from their priors, and would bend the Gaussian ones."""
    posterior = Posterior(model.first_terms, white)
    theta = best_fit(posterior, model.first_terms.centre, converged=0.3).theta
    return np.concatenate([theta, model.terms.centre[len(theta) :]])


def _summed(terms: Sequence[Regressor], coefficients: np.ndarray) -> dict[tuple[int, Part], csr_array]:
    """The matrices A, by their source and by the part of it on which they act."""
    members = defaultdict(list)
    for index, term in enumerate(terms):
        members[term.source, term.part].append(index)
    summed = {}
    for key, indices in members.items():
        summed[key] = SparseSum([terms[index].matrix for index in indices])(coefficients[indices])
    return summed
