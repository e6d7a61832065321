"""Time Sionna's K-best detector on the samples in an .npz file. Run by multiuser_speed.py."""

import json
import statistics
import sys
import time

import numpy as np
import torch
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import KBestDetector


def main(path: str) -> None:
    data = np.load(path)
    samples, matrix = (
        torch.from_numpy(data[key].astype(np.complex64)) for key in ("samples", "matrix")
    )
    noise = float(data["noise_variance"]) * torch.eye(len(matrix), dtype=torch.complex64)
    detector = KBestDetector("symbol", matrix.shape[1], 16, "qam", 2, hard_out=True)
    points = Constellation("qam", 2).points.numpy()

    def detect(batch: int) -> tuple[float, np.ndarray]:
        began = time.perf_counter()
        with torch.no_grad():
            decided = [
                detector(part, matrix.expand(len(part), -1, -1), noise.expand(len(part), -1, -1))
                for part in samples.split(batch)
            ]
        return len(samples) / (time.perf_counter() - began), torch.cat(decided).numpy()

    fastest = max((500, 2000, 10_000), key=lambda batch: detect(batch)[0])
    rates, decisions = zip(*(detect(fastest) for _ in range(5)), strict=True)
    wrong = np.abs(points[decisions[0]] - data["points"][data["symbols"]]) > 0.1
    print(json.dumps({"rate": statistics.median(rates), "ser": float(wrong.mean())}))


if __name__ == "__main__":
    main(sys.argv[1])
