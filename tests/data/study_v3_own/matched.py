import numpy as np


def matched_filter(problem):
    beams = problem.channels.conj()
    return beams * np.sqrt(199 / (abs(beams) ** 2).sum(axis=(0, 2), keepdims=True))
