"""The host's side of `minimize`: phase I, the run in rounds, checkpoints and the verdict."""
