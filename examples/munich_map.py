"""Solve the ray-traced Munich network and draw its map: python munich_map.py [PICTURE]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sparsebeam as sb
from sparsebeam.plots import plot_network

HERE = Path(__file__).parent
CREDIT = "Scene geometry © OpenStreetMap contributors (ODbL), ray-traced with Sionna RT"

channels = sb.load_channels(HERE / "munich_7x4x16.npy", subcarrier=0)
positions = np.load(HERE / "munich_7x4x16_pos.npz")
problem = sb.Problem(channels, sinr_db=10, noise_dbm=-94)
solution, full = sb.solve(problem), sb.min_power(problem)
print(solution)

figure, ax = plt.subplots(figsize=(7, 6.2), layout="constrained")
plot_network(solution, positions["bs_pos"], positions["ue_pos"], ax)
ax.title.set_text(
    f"Munich at 10 dB SINR: {solution.num_links} links and {solution.power_mw:.0f} mW\n"
    f"(full cooperation: {full.num_links} links and {full.power_mw:.0f} mW)"
)
figure.supxlabel(CREDIT, fontsize="x-small", color="0.35")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "munich.png", dpi=130)
