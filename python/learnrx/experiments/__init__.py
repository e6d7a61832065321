"""The paper's figures, sweeps and the neural baselines."""
