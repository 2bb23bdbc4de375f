"""The peers in the race: message passing in NumPy, and Sionna's detectors. Each takes float32 and gives soft bits."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.mimo import EPDetector, LinearDetector

Floats = NDArray[np.float32]
Complexes = NDArray[np.complex64]
ITERATIONS = 10


def numpy_direct(columns: Floats, signal: Floats) -> Floats:
    """Two products with the N × K codes an iteration."""
    chips, users = columns.shape
    residual = signal
    soft = np.zeros((len(signal), users), np.float32)
    for left in reversed(range(ITERATIONS)):
        precision = 1 / np.mean(residual * residual, axis=1, keepdims=True)
        soft = np.tanh(precision * (residual @ columns + soft))
        if left:
            doubt = np.float32(users / chips) * (1 - np.mean(soft * soft, axis=1, keepdims=True))
            residual = signal - soft @ columns.T + doubt * precision * residual
    return soft


def numpy_gram(columns: Floats, gram: Floats, signal: Floats) -> Floats:
    """One product with a ready K × K matrix an iteration, and the paper's closed form, which is the cheapest."""
    load = np.float32(columns.shape[1] / columns.shape[0])
    matched = field = signal @ columns
    variance = power = np.mean(signal * signal, axis=1, keepdims=True)
    soft = np.zeros_like(matched)
    for left in reversed(range(ITERATIONS)):
        soft = np.tanh((1 / variance) * (field + soft))
        if left:
            explained = load * np.mean(soft * soft, axis=1, keepdims=True)
            field = matched - soft @ gram + (load - explained) / variance * field
            variance = power - explained
    return soft


def numpy_radio(filters: Complexes, gram: Complexes, phases: Complexes | None, signal: Complexes) -> Floats:
    """The Gram form for QPSK on ready matrices. With offsets, `phases` has each carrier's phasor in each frame."""
    energies = gram.diagonal().real.repeat(2)
    dims = np.float32(2 * len(filters))
    load = energies.sum() / dims
    outputs = signal @ filters
    matched = field = (outputs if phases is None else outputs * phases.conj()).view(np.float32)
    variance = power = np.mean(np.square(signal.view(np.float32)), axis=1, keepdims=True)
    soft = np.zeros_like(matched)
    for left in reversed(range(ITERATIONS)):
        soft = np.tanh((1 / variance) * (field + energies * soft))
        if left:
            symbols = soft.view(np.complex64)
            product = symbols @ gram if phases is None else (symbols * phases) @ gram * phases.conj()
            explained = (soft * soft) @ energies[:, None] / dims
            field = matched - product.view(np.float32) + (load - explained) / variance * field
            variance = np.maximum(power - explained, power / 10)
    return soft


def sionna(name: str, columns: Floats, signal: Floats, noise_variance: float) -> Callable[[], Floats]:
    """A call of Sionna's `ep` or `lmmse`, told the noise, with its tensors made beforehand.

    Sionna has no BPSK, so each pair of frames becomes the I and the Q of one QPSK frame, which is on the pair's codes.
    """
    torch.set_num_threads(1)
    detector = EPDetector("bit", 2) if name == "ep" else LinearDetector("lmmse", "bit", "app", "qam", 2)
    pairs, chips = len(signal) // 2, signal.shape[1]
    samples = torch.from_numpy((signal[0::2] + 1j * signal[1::2]) / np.sqrt(2)).to(torch.complex64)
    channel = torch.from_numpy(columns).to(torch.complex64).expand(pairs, -1, -1)
    covariance = (noise_variance * torch.eye(chips)).to(torch.complex64).expand(pairs, -1, -1)

    def run() -> Floats:
        # Its LLRs are ln P(1)/P(0), the opposite of despread's.
        soft: Floats = -detector(samples, channel, covariance).numpy().transpose(0, 2, 1).reshape(2 * pairs, -1)
        return soft

    return run
