"""Joins the kernel files and a model's declarations into one translation unit.

One string, because CuPy's cache ignores included files.
"""

from typing import Any, Literal

import numpy as np

from cpu_reference.scenarios import KINDS
from gpu_engine.core.limits import LARGEST_AMOUNT, LARGEST_COLONY
from gpu_engine.engine.backends.launch import SLOT, launch_dtype
from gpu_engine.engine.backends.layout import HISTOGRAM_BINS, Plane
from gpu_engine.models import ModelDefinition
from gpu_engine.models.definition import KERNELS
from gpu_engine.models.scenarios import ACTION_FIELDS, MOST_PARAMETERS

THREADS_PER_BLOCK = 128


def kernel_source(definition: ModelDefinition, target: Literal["cuda", "simd"]) -> str:
    def read(*names: str) -> list[tuple[str, str]]:
        return [(f"{x}.cuh", (KERNELS / f"{x}.cuh").read_text(encoding="utf-8")) for x in names]

    library = (
        *("math", "random", "samplers", f"{target}/counters", "tallies", "replicate", "draws"),
        *("scenarios", "counting", "unexplained", "start_from_history"),
    )
    parts = [*read(f"{target}/lanes"), ("declarations", _declarations(definition)), *read(*library)]
    parts += [("model", definition.kernel), *read("years", f"{target}/entry")]
    return "".join(f'#line 1 "{name}"\n{text}\n' for name, text in parts)


def _declarations(definition: ModelDefinition) -> str:
    launch = launch_dtype(definition)
    structs = {
        "Slot": SLOT,
        "Slots": launch["slots"],
        "Offsets": launch["inputs"],
        "Launch": launch,
    }
    type_names: dict[np.dtype[Any], str] = {
        np.dtype("i4"): "int",
        np.dtype("u8"): "Wide",
        np.dtype("f4"): "float",
        **{dtype: name for name, dtype in structs.items()},
    }
    # Scenarios' parameters have no names here: one build serves all, and users' text stays out.
    own = definition.parameters[: len(definition.parameters) - definition.scenario_parameters]
    parameters = " ".join(f"Real {parameter.name};" for parameter in own)
    if has_scenarios := definition.scenario_parameters > 0:
        parameters += f" Real of_scenarios[{MOST_PARAMETERS}];"
    pointers = " ".join(f"const float* {name};" for name in definition.inputs)
    located = ", ".join(f"all + at.{name}" for name in definition.inputs)
    return "\n".join(
        [
            "namespace colony {",
            f"constexpr int THREADS_PER_BLOCK = {THREADS_PER_BLOCK};",
            f"constexpr int HISTOGRAM_BINS = {HISTOGRAM_BINS};",
            f"#define SCENARIOS {int(has_scenarios)}",
            f"#define TELLS_EXTINCTION {int(definition.tells_extinction)}",
            f"#define HAS_COUNT_ERROR {int(definition.has_count_error)}",
            f"#define HAS_UNEXPLAINED_CHANGE {int(definition.has_unexplained_change)}",
            f"enum ActionKind {{ {', '.join(map(str.upper, KINDS))} }};" * has_scenarios,
            f"struct Action {{ float {', '.join(ACTION_FIELDS)}; }};" * has_scenarios,
            f"constexpr float LARGEST_COLONY = {LARGEST_COLONY}.0f;",
            f"constexpr float LARGEST_AMOUNT = {LARGEST_AMOUNT}.0f;",
            f"enum Plane {{ {', '.join(plane.name for plane in Plane)} }};",
            *(_struct(dtype, type_names) for dtype in structs.values()),
            f"struct Parameters {{ {parameters} }};",
            f"struct Inputs {{ {pointers} }};",
            "DEVICE Inputs locate_inputs(const float* all, const Offsets& at) "
            f"{{ return {{{located}}}; }}",
            "}",
        ]
    )


def _struct(dtype: np.dtype[Any], type_names: dict[np.dtype[Any], str]) -> str:
    """A C++ struct that compiles only if its size and offsets are NumPy's."""
    name = type_names[dtype]
    fields = (dtype.fields or {}).items()
    members = " ".join(f"{type_names[kind]} {field};" for field, (kind, *_) in fields)
    checks = [f"sizeof({name}) == {dtype.itemsize}"]
    checks += [f"OFFSET_OF({name}, {field}) == {layout[1]}" for field, layout in fields]
    return f'struct {name} {{ {members} }};\nstatic_assert({" && ".join(checks)}, "{name} layout");'
