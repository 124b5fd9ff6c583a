"""The study file, the run from start to end, sweeps and ready-made studies."""
