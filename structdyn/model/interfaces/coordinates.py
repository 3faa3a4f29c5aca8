"""Coordinates map positions [bodies, dim] to a vector of features.

A symmetry of the features is a symmetry of everything learned from them. Declare it with the traits
`translation_invariant` and `rotation_invariant`.
"""

import abc

import numpy as np
from jax import Array

from structdyn.core.registry.component import Component


class Coordinates(Component):
    group = "coords"

    @abc.abstractmethod
    def features(self, q: Array) -> Array:
        """[bodies, dim] -> [features], differentiable twice."""

    def standardise(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and spread of a sample [samples, features]: for each feature, or one for all."""
        return features.mean(axis=0), features.std(axis=0)

    def _are_harmonics(self, n: int) -> bool:
        """Whether the features are just the sine and cosine of every coordinate."""
        return False

    def _warp_start(self, rounded: bool) -> np.ndarray:
        """The first values of the weights of `_warp`; empty if the features are used as they are."""
        return np.zeros(0)

    def _warp(self, features: Array, center: np.ndarray, spread: np.ndarray, weights: Array) -> Array:
        """The standardised features, reshaped by a few learned numbers so that a potential is smooth in them."""
        raise NotImplementedError

    def periods(self, n: int) -> np.ndarray:
        """For each of `n` coordinates, after how much it repeats; zero if it never does."""
        return np.zeros(n)
