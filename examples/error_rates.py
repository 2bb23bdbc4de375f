"""Draws measured error rates beside the theory, in error_rates.png. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np

import despread

CHIPS = 256
USERS = 128
THEORY = {"matched-filter": "matched_filter_ber", "lmmse": "lmmse_ber", "neirotti-saad": "ber"}

report = despread.simulate(
    chips=CHIPS, users=USERS, ebn0_db=range(9), detectors=list(THEORY), trials=5000, target_errors=400, seed=1
)
levels = np.linspace(0, 8, 41)
predictions = [despread.theory(load=USERS / CHIPS, ebn0_db=level) for level in levels]

for detector, field in THEORY.items():
    (line,) = plt.semilogy(levels, [prediction[field] for prediction in predictions], label=detector)
    rows = [row for row in report if row.detector == detector]
    plt.plot([row["ebn0_db"] for row in rows], [row.ber for row in rows], "o", color=line.get_color())
plt.semilogy(levels, [prediction.single_user_ber for prediction in predictions], "k:", label="one user alone")
plt.title(f"{USERS} users on {CHIPS} chips: theory (lines) and simulation (dots)")
plt.xlabel("Eb/N0 (dB)")
plt.ylabel("Bit error rate")
plt.legend()
plt.savefig("error_rates.png")
