"""Trace Sionna RT's Munich scene and design its network: python sionna_to_design.py [DESIGN]

Scene geometry © OpenStreetMap contributors (ODbL), ray-traced with Sionna RT.
"""

import sys
from pathlib import Path

import numpy as np
from sionna import rt

import sparsebeam as sb

positions = np.load(Path(__file__).parent / "munich_7x4x16_pos.npz")

scene = rt.load_scene(rt.scene.munich)
scene.frequency = 3.5e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
for bs, position in enumerate(positions["bs_pos"].tolist()):
    scene.add(rt.Transmitter(f"bs{bs}", position=position))
for user, position in enumerate(positions["ue_pos"].tolist()):
    scene.add(rt.Receiver(f"user{user}", position=position))
paths = rt.PathSolver()(scene, max_depth=4, samples_per_src=100_000, seed=0)

# Sionna's default moves each link's first path to delay 0. That removes the phases between the
# BSs, on which joint transmission rests. Frequencies are offsets from the carrier.
response = paths.cfr(frequencies=[0.0], normalize_delays=False, out_type="numpy")

channels = sb.load_channels(response, axes="sionna-rt")
solution = sb.solve(sb.Problem(channels, sinr_db=10, noise_dbm=-94), time_limit=10)
print(solution)
sb.save_solution(solution, sys.argv[1] if len(sys.argv) > 1 else "design.npz")
