"""Compiling one program for a described GPU, and reading what XLA made of it.

The sources are XLA's own: its memory analysis, the optimised program with the trip count of each
loop, its list of thunks (a thunk is one kernel, copy or library call), and the PTX.
"""

import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrcp.linalg.batched import eigh_workspace
from jaxrcp.runtime.devices import AXIS, DeviceLayout

# The one scope whose loops may have no fixed length: chords of a `SublevelSet` or a
# `RobustSpectrahedron`. A length that was always enough would be many times the usual one.
_MAY_VARY = "root_finding"
# Thunks that only hold others.
_CONTAINERS = ("kSequential", "kCommandBuffer", "kWhile", "kConditional")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([\w-]+)\((.*)")
_THUNK = re.compile(r"(\d+): (k\w+)")
# An atomic sum of floats is one instruction, or else a loop of compare-and-swap.
_FLOAT_ATOMIC = re.compile(r"\b(?:atom|red)\.\S*(?:add\S*\.f(?:32|64)|cas)")


class Program(NamedTuple):
    """A jitted function and its arguments. The `sharded` ones have a row for each chain.

    `moves` counts the moves that a chain makes in one call or iteration.
    """

    function: Any
    args: tuple
    chains: int = 0
    moves: int = 0
    sharded: tuple[int, ...] = ()
    has_main_loop: bool = False  # a solver's, which runs until it has converged
    is_reproducible: bool = True
    most_launches: float = math.inf


class Findings(NamedTuple):
    """For one device. A loop of no fixed length counts once, and a choice with all its branches."""

    gigabytes: float
    launches: int
    launches_a_move: float
    gigaflops: float  # in products and sums; what cuSOLVER does is not visible
    faults: list[str]


class Instruction(NamedTuple):
    name: str
    shape: str
    opcode: str
    rest: str

    @property
    def scope(self) -> str:
        return "".join(re.findall(r'op_name="([^"]*)"', self.rest))

    @property
    def is_in_walk(self) -> bool:
        return bool(re.search(rf"\b{AXIS}\b", self.scope))

    @property
    def trips(self) -> int | None:
        found = re.search(r'"known_trip_count":\{"n":"(\d+)"', self.rest)
        return int(found[1]) if found else None

    @property
    def callees(self) -> list[str]:
        pattern = r"(?:body|calls|true_computation|false_computation|branch_computations)=\{?"
        lists = re.findall(pattern + r"(%[\w.-]+(?:, %[\w.-]+)*)", self.rest)
        return re.findall(r"%([\w.-]+)", " ".join(lists))


def inspect(program: Program, layout: DeviceLayout, usable_bytes: float) -> Findings:
    lowered = program.function.lower(*_shapes(program, layout))
    with tempfile.TemporaryDirectory() as folder:
        executable = lowered.compile({"xla_dump_to": folder, "xla_dump_emitter_re": "ptx"})

        def dumped(pattern: str) -> str:
            return "\n".join(path.read_text() for path in Path(folder).glob(pattern))

        text, ptx = dumped("*gpu_after_optimizations.txt"), dumped("*.ptx")
        thunks = _thunks(dumped("*.thunk_sequence.txt"), dumped("*.thunk_metadata.txt"))
    if not (text and ptx and thunks):
        raise RuntimeError("XLA's dump lacks the program, its PTX or its thunks")
    memory = executable.memory_analysis()
    size = memory.argument_size_in_bytes + memory.output_size_in_bytes
    size += memory.temp_size_in_bytes - memory.alias_size_in_bytes

    computations = _computations(text)
    # The calls run one after another, and each frees its workspace.
    size += max(_workspace(each) for each, _ in _executed(computations, "ENTRY"))
    shapes = {each.name: each.shape for body in computations.values() for each in body}
    launches = walking = flops = 0
    varying = set()
    for instruction, loops in _executed(computations, "ENTRY"):
        times = math.prod(loop.trips or 1 for loop in loops)
        launches += times * thunks.get(instruction.name, 0)
        flops += times * _flops(instruction, shapes)
        if any(loop.is_in_walk for loop in loops):
            walking += times * thunks.get(instruction.name, 0)
        if instruction.is_in_walk:
            inner = loops[program.has_main_loop :]
            varying |= {loop.scope for loop in inner if loop.trips is None}

    faults = [
        f"a walk's loop has no fixed length: {scope}"
        for scope in sorted(varying)
        if not re.search(rf"{_MAY_VARY}\)*/while$", scope)
    ]
    if size > usable_bytes:
        faults.append(
            f"it needs {size / 1e9:.1f} GB of the {usable_bytes / 1e9:.1f} that JAX takes"
        )
    if launches > program.most_launches:
        faults.append(f"it takes {launches} launches, where {program.most_launches} are allowed")
    if rough := _rough_products(lowered.as_text()):
        faults.append(f"a float32 product has default precision: {rough[0]}")
    if program.is_reproducible and _FLOAT_ATOMIC.search(ptx):
        faults.append("a kernel adds floats atomically, in no fixed order")
    return Findings(size / 1e9, launches, walking / max(program.moves, 1), flops / 1e9, faults)


def _shapes(program: Program, layout: DeviceLayout) -> list[Any]:
    """The arguments, as shapes that lie on the layout's devices."""
    mesh = layout.mesh or Mesh(np.array([layout.first]), (AXIS,))

    def placed(tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(mesh, spec)
        shapes = jax.eval_shape(lambda tree: tree, tree)
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )

    return [
        placed(arg, PartitionSpec(AXIS) if place in program.sharded else PartitionSpec())
        for place, arg in enumerate(program.args)
    ]


def _thunks(sequence: str, metadata: str) -> dict[str, int]:
    """The launches of each instruction, by its name."""
    pairs = re.findall(r'profile_annotation: "([^"]*)"\s+thunk_id: (\d+)', metadata)
    names, counts = {int(number): name for name, number in pairs}, {}
    name = ""
    for number, kind in _THUNK.findall(sequence):
        name = names.get(int(number), name)  # a copy of no instruction goes with the last one
        if kind not in _CONTAINERS:
            counts[name] = counts.get(name, 0) + 1
    return counts


def _computations(text: str) -> dict[str, list[Instruction]]:
    computations: dict[str, list[Instruction]] = {}
    for line in text.splitlines():
        if line.endswith("{") and line.startswith(("%", "ENTRY")):
            body = computations.setdefault(line.split()[0].lstrip("%"), [])
        elif computations and (found := _INSTRUCTION.match(line)):
            body.append(Instruction(*found.groups()))
    return computations


def _executed(
    computations: dict[str, list[Instruction]], name: str, loops: tuple[Instruction, ...] = ()
) -> Iterator[tuple[Instruction, tuple[Instruction, ...]]]:
    """Each instruction that a computation runs, with the loops about it, outermost first."""
    for instruction in computations[name]:
        yield instruction, loops
        inner = (*loops, instruction) if instruction.opcode == "while" else loops
        for callee in instruction.callees:
            yield from _executed(computations, callee, inner)


def _workspace(instruction: Instruction) -> int:
    """The bytes that a call of `eigh` takes at run time, which XLA's memory analysis leaves out."""
    if "solver_syevd" not in instruction.rest or instruction.opcode != "custom-call":
        return 0
    bits, sizes = re.findall(r"f(\d+)\[([\d,]+)\]", instruction.shape)[0]
    *batch, m, _ = map(int, sizes.split(","))
    return math.prod(batch) * eigh_workspace(m, int(bits) // 8)


def _flops(instruction: Instruction, shapes: dict[str, str]) -> int:
    """Two for each term of a product. XLA turns one with a vector into a sum over an array."""

    def dimensions(shape: str, element: str = "") -> list[int]:
        sizes = re.findall(r"\[([^\]]*)\]", shape)[int(element or 0)]
        return [int(size) for size in re.findall(r"\d+", sizes)]

    is_product = instruction.opcode == "dot" or re.search(r"__cublas\$(gemm|lt)", instruction.rest)
    if not (is_product or instruction.opcode == "reduce"):
        return 0
    name, element = re.findall(r"%([\w.-]+)#?(\d*)", instruction.rest)[0]
    operand = dimensions(shapes[name], element)
    if not is_product:
        return 2 * math.prod(operand)
    axes = re.findall(r'lhs_contracting_dim\w*(?:=\{|":\[)([^\]}]*)', instruction.rest)
    length = math.prod(operand[int(axis)] for axis in re.findall(r"\d+", "".join(axes)))
    return 2 * length * math.prod(dimensions(instruction.shape))


def _rough_products(stablehlo: str) -> list[str]:
    """The types of the float32 products that a GPU may round to TF32."""
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", stablehlo)
    return [
        line.rpartition(" : ")[2]
        for line in products
        if "f32>" in line and line.count("HIGHEST") < 2
    ]
