"""The inner loops of the paper's Algorithm 1 and of reweighted l1."""
