"""Functions that work element by element. A few are operations, and the rest are made of those."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.models.user.tracing.program import Demand
from gpu_engine.models.user.tracing.recorder import recorder
from gpu_engine.models.user.tracing.values import (
    BOOL,
    FUNCTIONS,
    INT,
    UFUNCS,
    Traced,
    kind_of,
    lift,
    record,
)

OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "floor_divide", "remainder", "negative", "absolute"),
    *("minimum", "maximum", "exp", "expm1", "log", "log1p", "sqrt", "floor", "rint", "sin", "cos"),
    *("arctan", "less", "less_equal", "equal", "not_equal", "logical_and", "logical_or", "isnan"),
)
MOST_MULTIPLIED = 64  # a fixed whole power up to this is worked out by multiplying


def within(value: Any, demand: Demand) -> Traced:
    value = lift(value)
    if not value.is_known:
        return record("within", value, dtype=value.dtype, detail=demand)
    known = np.asarray(value, float)
    allowed = np.clip(np.rint(known) if demand.is_whole else known, demand.low, demand.high)
    for wrong in known[~np.isclose(known, allowed, 0, demand.slack)]:
        raise InputError(f"Here {demand.failure.partition(', ')[0]}: it is {wrong:g}; correct it.")
    return value if (known == allowed).all() else lift(allowed)


def cast(value: Any, dtype: Any, **_: Any) -> Traced:
    value, kind = lift(value), kind_of(dtype)
    if np.can_cast(value.dtype, kind):
        return Traced(value.addresses.copy(), kind)
    if value.is_known:
        return lift(np.asarray(value).astype(kind))
    return Traced((value != 0 if kind == BOOL else np.trunc(value)).addresses, kind)


def where(condition: Any, yes: Any = None, no: Any = None) -> Traced:
    if yes is None or no is None:
        raise InputError("np.where needs both its values here: np.where(condition, yes, no).")
    condition, yes, no = map(lift, (condition, yes, no))
    kind = np.result_type(yes.dtype, no.dtype)
    if condition.is_known:
        return Traced(np.where(np.asarray(condition), yes.addresses, no.addresses), kind)
    return record("where", condition, yes, no, dtype=kind)


def _apply(ufunc: np.ufunc, *given: Any, dtype: Any = None, **options: Any) -> Traced:
    for name in options:
        raise InputError(f"The option {name} is not supported here; use np.where, or leave it out.")
    operands = [lift(own) if dtype is None else cast(own, dtype) for own in given]
    with np.errstate(all="ignore"):  # NumPy says what type comes out, or why nothing does
        kind = kind_of(ufunc(*(np.ones((), own.dtype) for own in operands)).dtype)
    if ufunc.__name__.startswith(("bitwise", "invert")) and kind != BOOL:
        raise InputError("&, | and ~ need true or false; put each comparison in brackets.")
    result = lift(UFUNCS[ufunc.__name__](*operands))
    if kind == BOOL and ufunc is np.add:
        result = record("not_equal", result, 0)
    if kind == INT and ufunc in (np.floor_divide, np.remainder):
        result = where(operands[1] == 0, 0, result)
    return Traced(result.addresses.copy(), kind)


def _power(base: Traced, exponent: Traced) -> Any:
    fixed = float(exponent) if exponent.is_known and not exponent.ndim else np.nan
    if (
        base.dtype == exponent.dtype == INT
        and exponent.is_known
        and (np.asarray(exponent) < 0).any()
    ):
        raise InputError("NumPy has no negative powers of whole numbers; write 1.0 * x for x.")
    if fixed == 0.5:
        return np.sqrt(base)
    if not (abs(fixed) <= MOST_MULTIPLIED and fixed == int(fixed)):
        return record("power", base, exponent)
    squares = [Traced(base.addresses)]
    while 2 ** len(squares) <= abs(fixed):
        squares.append(squares[-1] * squares[-1])
    factors = [own for place, own in enumerate(squares) if int(abs(fixed)) >> place & 1]
    product: Any = reduce(operator.mul, factors) if factors else np.ones(base.shape)
    return 1 / product if fixed < 0 else product


def _real(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*(Traced(own.addresses) for own in operands))


def _signed(size: Any, sign: Any) -> Any:
    return where(sign < 0, -size, size)


def _tanh(x: Any) -> Any:
    less = np.expm1(-2 * abs(x))
    return _signed(-less / (2 + less), x)


def _arctan2(y: Any, x: Any) -> Any:
    angle = np.arctan(where(y == 0, 0, y / x))
    return where(x < 0, angle + _signed(math.pi, y), angle)


def _logaddexp(x: Any, y: Any) -> Any:
    return np.maximum(x, y) + np.log1p(np.exp(where(x == y, 0, -abs(x - y))))


COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": _power,
    "cbrt": lambda x: _signed(abs(x) ** (1 / 3), x),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "greater": lambda x, y: y < x,
    "greater_equal": lambda x, y: y <= x,
    "logical_not": lambda x: x == 0,
    "logical_xor": lambda x, y: (x != 0) != (y != 0),
    "isinf": lambda x: ~np.isnan(x) & (abs(x) == math.inf),
    "isfinite": lambda x: ~np.isnan(x) & (abs(x) < math.inf),
    "fmin": lambda x, y: where(np.isnan(y) | (x < y), x, y),
    "fmax": lambda x, y: where(np.isnan(y) | (x > y), x, y),
    "fmod": lambda x, y: _signed(abs(x) % abs(y), x),
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: _signed(np.floor(abs(x)), x),
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "copysign": lambda x, y: _signed(abs(x), y),
    "heaviside": lambda x, y: where(x == 0, y, np.maximum(np.sign(x), 0)),
    "exp2": lambda x: 2.0**x,
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": _logaddexp,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arcsin": lambda x: np.arctan(x / np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x))),
    "arctan2": _arctan2,
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": _tanh,
    "arcsinh": lambda x: _signed(np.log1p(abs(x) + x * x / (1 + np.sqrt(1 + x * x))), x),
    "arccosh": lambda x: np.log(x + np.sqrt(x - 1) * np.sqrt(x + 1)),
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
}
UFUNCS |= {name: partial(record, name) for name in OPERATIONS}
UFUNCS |= {name: _real(function) for name, function in COMPOSED.items()} | {"power": _power}
UFUNCS |= {f"bitwise_{name}": UFUNCS[f"logical_{name}"] for name in ("and", "or", "xor")}
UFUNCS["invert"] = UFUNCS["logical_not"]


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    result: Any = lift(a)
    for bound, holding in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        result = result if bound is None else holding(result, bound)
    return result


def _round(a: Traced, decimals: int = 0) -> Traced:
    rounded = np.rint(a * 10.0**decimals) / 10.0**decimals if decimals else np.rint(a)
    return Traced(lift(rounded).addresses, a.dtype)


def _nan_to_num(
    x: Traced, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Traced:
    largest = float(np.finfo(np.float32).max)
    x = where(np.isnan(x), nan, x)
    x = where(x == math.inf, largest if posinf is None else posinf, x)
    return where(x == -math.inf, -largest if neginf is None else neginf, x)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(condlist, choicelist, strict=True)]):
        default = where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = lift(x), lift(xp), lift(fp)
    widths = xp[1:] - xp[:-1]
    shares = np.clip((x[..., None] - xp[:-1]) / where(widths > 0, widths, 1), 0, 1)
    shares = where(widths > 0, shares, x[..., None] >= xp[1:])  # a repeated x is a step
    result = fp[0] + shares @ (fp[1:] - fp[:-1])
    result = result if left is None else where(x < xp[0], left, result)
    return result if right is None else where(x > xp[-1], right, result)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(lift(a) - b) <= atol + rtol * abs(lift(b))


def _isin(element: Any, test_elements: Any) -> Any:
    return (lift(element)[..., None] == lift(test_elements).ravel()).any(axis=-1)


def _filled(value: Any, shape: Any, dtype: Any = None) -> Traced:
    value = lift(value) if dtype is None else cast(value, dtype)
    recorder().require_room(int(np.prod(shape)))
    return Traced(np.broadcast_to(value.addresses, shape).copy(), value.dtype)


def _like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    a = lift(a)
    return _filled(fill_value, a.shape if shape is None else shape, dtype or a.dtype)


def _array(object: Any, dtype: Any = None, **_: Any) -> Traced:
    return cast(object, dtype or lift(object).dtype)


FUNCTIONS |= {
    "ufunc": _apply,
    "where": where,
    "astype": cast,
    "clip": _clip,
    **dict.fromkeys(("round", "around"), _round),
    "fix": np.trunc,
    "divmod": lambda x, y: (x // y, x % y),
    "nan_to_num": _nan_to_num,
    "select": _select,
    "interp": _interp,
    "isclose": _isclose,
    "isin": _isin,
    **dict.fromkeys(("array", "asarray"), _array),
    "full": lambda shape, fill_value, dtype=None: _filled(fill_value, shape, dtype),
    "full_like": _like,
    "ones_like": lambda a, *given, **options: _like(a, 1, *given, **options),
    **dict.fromkeys(
        ("zeros_like", "empty_like"), lambda a, *given, **options: _like(a, 0, *given, **options)
    ),
}
