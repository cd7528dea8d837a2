"""How programs run: devices, compilation, chunks, the clocks and the progress bar."""

from jaxrcp.runtime.chunking import CHUNK_ENTRIES, in_chunks, in_series, map_in_chunks
from jaxrcp.runtime.compiling import compiled, in_float64
from jaxrcp.runtime.deadline import Deadline
from jaxrcp.runtime.devices import DeviceLayout, footprint_of
from jaxrcp.runtime.emulation import as_accelerator
from jaxrcp.runtime.progress import ProgressBar
from jaxrcp.runtime.stopwatch import Stopwatch
from jaxrcp.runtime.tracing import calls_python, read_afresh
