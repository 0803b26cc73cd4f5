"""Pairs with known ratios."""

import json
from pathlib import Path

import numpy as np
from scipy.stats import unitary_group


def reference_pairs():
    lines = (Path(__file__).parent / "data" / "ratios.jsonl").read_text().splitlines()
    return [
        (np.array(case["c"]) @ [1, 1j], np.array(case["A"]) @ [1, 1j], case["f"])
        for case in map(json.loads, lines)
    ]


def crabb(k):
    weights = [2.0] if k == 2 else [2**0.5, *[1.0] * (k - 3), 2**0.5]
    return monomial(k - 1), np.diag(weights, 1)


def monomial(degree):
    return np.eye(degree + 1)[degree]


def exact_pair(s=1.0, t=0.0):
    """f = (3/4)(9/16 + t)/(1/2 + t) at every scale s."""
    return np.array([0, -t * s * s, 0, 1.0]), s * np.array([[0, 1], [-0.5, 0]])


def gaussian_pair(seed, n, m, is_complex):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    return draw(m + 1), draw(n, n)


def disguised(A, seed=0):
    U = unitary_group.rvs(len(A), random_state=seed) if len(A) > 1 else np.eye(1)
    return U @ A @ U.conj().T


CONE = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 1.0]])


def grcar(n):
    return sum(np.eye(n, k=k) for k in range(4)) - np.eye(n, k=-1)
