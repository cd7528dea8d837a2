"""How programs run: devices, compilation, chunks, the deadline and the progress bar."""
