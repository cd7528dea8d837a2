"""The host's side of `sample` and `volume`: rounding, warm-up, chains and diagnostics."""
