"""Write the file that a tracker would make of a run, with noise and lost frames.

    ./launch python examples/oil_drop.py runs/oil track.csv

The track is synthetic. It stands in for your own measurement in the tutorial.
"""

import sys
from pathlib import Path

import numpy as np

from phoretic_fem import Result

FRAME_RATE = 2  # frames in a second
PIXEL_SIZE = 0.65e-6  # metres
NOISE = 0.3  # pixels
LOST_SHARE = 0.05

run = Result(sys.argv[1])
rows = run.timeseries
scales = run.summary.scales
seconds = scales["time"] * rows["time"]

random = np.random.default_rng(0)
frames = np.arange(int(FRAME_RATE * seconds[-1]) + 1)
frames = frames[random.random(len(frames)) > LOST_SHARE]
columns = [frames]
for name in "x", "y":
    metres = np.interp(frames / FRAME_RATE, seconds, scales["length"] * rows[name])
    columns.append(200 + metres / PIXEL_SIZE + random.normal(0, NOISE, len(frames)))

lines = ["# A synthetic track, made from a simulation. It is no measurement.", "frame,x,y"]
lines += [f"{frame},{x:.2f},{y:.2f}" for frame, x, y in zip(*columns, strict=True)]
Path(sys.argv[2]).write_text("\n".join(lines) + "\n")
