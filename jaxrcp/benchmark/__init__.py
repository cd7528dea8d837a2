"""Timing and checking the library on each kind of device, within a budget of time."""
