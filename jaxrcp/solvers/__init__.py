"""Methods of optimisation, one a file or folder. All run on the loop in `loop/`."""
