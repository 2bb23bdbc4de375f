"""Signals whose bits are known, made with NumPy alone."""

import numpy as np


class Scene:
    """Users on random codes, with noise too weak to cost a bit."""

    def __init__(self, frames, users=6, chips=32, gains=1.0, offsets=0.0, seed=1):
        rng = np.random.default_rng(seed)
        self.codes = rng.choice([-1.0, 1.0], (users, chips))
        self.bits = rng.integers(0, 2, (frames, users))
        self.symbols = 1 - 2 * self.bits
        time = np.arange(frames * chips).reshape(frames, 1, chips)
        carriers = np.exp(2j * np.pi * np.reshape(offsets, (-1, 1)) * time)
        clean = ((self.symbols * gains)[..., None] * self.codes * carriers).sum(axis=1) / np.sqrt(chips)
        self.signal = (clean + rng.normal(0, 0.05, (frames, chips, 2)) @ [1, 1j]).astype("<c8")

    def save_codes(self, folder):
        np.save(folder / "codes.npy", self.codes)
        return folder / "codes.npy"
