"""One circuit's outcomes, in any form that a provider returns, as ``bits[shot, wire]``.

The providers' objects are known by their public attributes, so none of their packages is imported.
"""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pennylane_flo._checks import check_entries


def listed_results(results: Any) -> list[Any]:
    """The user's ``results``, with one entry for each circuit."""
    if hasattr(results, "get_counts") and hasattr(results, "results"):  # Qiskit's backend.run
        return list(results.results)
    single = isinstance(results, Mapping | str) or hasattr(results, "columns")
    if single or not isinstance(results, Iterable) and not hasattr(results, "__getitem__"):
        raise TypeError(
            "results must be a list with one entry for each circuit, not a "
            f"{type(results).__name__}."
        )
    return list(results)


def read_bits(
    result: Any, name: str, wires: Wires, little_endian: bool | None = None
) -> np.ndarray | None:
    """The bits of ``result``, which errors call ``name``, or ``None`` if it has no shots."""
    n = len(wires)
    try:
        if (bits := _from_provider(result, wires)) is not None:
            little_endian = False
        elif result is None:
            return None
        elif isinstance(result, Mapping):
            bits = _from_counts(result, n, little_endian)
        else:
            bits = _from_array(result, n, little_endian)
        if not len(bits):
            return None
        if bits.ndim != 2 or bits.shape[1] != n:
            raise ValueError(f"its shape is {bits.shape}.")
        if (others := bits[(bits != 0) & (bits != 1)]).size:
            raise ValueError(f"it holds {others[0]}.")
    except ValueError as error:
        raise ValueError(f"{name} must hold shots of {n} bits, each 0 or 1, but {error}") from None
    return (bits[:, ::-1] if little_endian else bits).astype(np.uint8)


def _from_provider(result: Any, wires: Wires) -> np.ndarray | None:
    """The bits of an object that knows their order, or ``None`` for any other."""
    if isinstance(result, np.ndarray | str):
        return None
    if hasattr(result, "to_bool_array"):  # Qiskit's BitArray
        if result.size != 1:
            raise ValueError(f"it holds the shots of {result.size} circuits.")
        return result.to_bool_array(order="little").reshape(result.num_shots, result.num_bits)
    if hasattr(result, "join_data"):  # Qiskit's SamplerPubResult
        return _from_registers(result.data, wires)
    if hasattr(result, "items") and hasattr(result, "shape") and not hasattr(result, "index"):
        return _from_registers(result, wires)  # Qiskit's DataBin
    if hasattr(result, "meas_level"):  # One experiment of Qiskit's backend.run
        counts = result.data.counts if result.success else {}
        return _from_counts(counts, len(wires), True)[:, ::-1]
    if hasattr(result, "measured_qubits"):  # Braket
        return _from_qubits(np.asarray(result.measurements), list(result.measured_qubits), wires)
    if hasattr(result, "repetitions") and hasattr(result, "measurements"):  # Cirq
        return _from_columns(result.measurements, wires)
    if hasattr(result, "columns"):  # A pandas table, such as Cirq's result.data
        telling = any(re.search(r"\d", str(key)) or key in wires for key in result.columns)
        if not telling and len(result.columns) == len(wires):
            return np.asarray(result)
        return _from_columns({key: result[key] for key in result.columns}, wires)
    if isinstance(result, Mapping):
        if result and all(np.shape(value)[1:-1] == (1,) for value in result.values()):
            result = {key: np.asarray(own)[:, 0] for key, own in result.items()}  # Cirq's records
        is_table = result and all(np.ndim(value) == 2 for value in result.values())
        return _from_columns(result, wires) if is_table else None
    # A job of one circuit gives a list of one result.
    members = getattr(result, "results", getattr(result, "entries", result))
    if hasattr(members, "__len__") and hasattr(members, "__getitem__") and len(members) == 1:
        return _from_provider(next(iter(members)), wires)
    return None


def _from_registers(registers: Any, wires: Wires) -> np.ndarray:
    sizes = {name: getattr(register, "num_bits", 0) for name, register in registers.items()}
    if sum(sizes.values()) != len(wires) or not all(sizes.values()):
        raise ValueError(
            f"its registers have the sizes {sizes}. Measure only the plan's wires, or pass the one "
            "register that holds them, such as result.data.meas."
        )
    return np.hstack([np.asarray(_from_provider(bits, wires)) for bits in registers.values()])


def _from_qubits(bits: np.ndarray, qubits: list[int], wires: Wires) -> np.ndarray:
    if qubits == wires.tolist():
        return bits
    if qubits != sorted(qubits) and sorted(qubits) != list(range(len(qubits))):
        raise ValueError(
            f"it does not tell which wires its measured qubits {qubits} stand for. Pass its "
            "measurements as an array, with the columns in the order of the wires."
        )
    return bits[:, np.argsort(qubits)]


def _from_columns(columns: Mapping[Any, Any], wires: Wires) -> np.ndarray:
    """Cirq sorts its keys as text, so that ``c_10`` comes before ``c_2``."""
    keys, n = list(columns), len(wires)
    numbers = [[int(number) for number in re.findall(r"\d+", str(key))] for key in keys]
    alike = len({re.sub(r"\d+", "", str(key)) for key in keys}) == 1
    by_number = by_label = None
    if alike and sorted(numbers) == [[k] for k in range(n)]:
        by_number = [keys[numbers.index([k])] for k in range(n)]
    if sorted(texts := [*map(str, keys)]) == sorted(labels := [*map(str, wires)]):
        by_label = [keys[texts.index(label)] for label in labels] if len({*texts}) == n else None

    holds_all = len(keys) == 1 and (np.ndim(columns[keys[0]]) == 2 or n == 1)
    unnamed = keys == list(range(n))  # What pandas calls the columns of an array.
    if holds_all or unnamed or keys == by_label:
        order = keys
    elif by_label and by_number and by_label != by_number and texts[0].isdigit():
        raise ValueError(
            f"its keys {keys} may be the labels of the wires {wires.tolist()} or their positions. "
            "Measure the wires in order under one key, or pass an array [shot, wire]."
        )
    elif chosen := by_label or by_number:
        order = chosen
    else:
        raise ValueError(
            f"its keys {keys} do not tell the order of the wires. Measure the wires in order under "
            f"one key and pass the result itself, or number the keys from 0 to {n - 1}."
        )
    return np.column_stack([np.asarray(columns[key]) for key in order])


def _from_counts(counts: Mapping[Any, Any], n: int, little_endian: bool | None) -> np.ndarray:
    repeats = [_whole_number(count) for count in counts.values()]
    check_entries(sum(repeats) * n // 8, f"its counts add up to {sum(repeats):,}, which")
    rows = [_from_key(key, n, little_endian) for key in counts]
    return np.array(rows, np.uint8).reshape(-1, n).repeat(repeats, axis=0)


def _whole_number(count: Any) -> int:
    number = count.item() if isinstance(count, np.ndarray) and not count.ndim else count
    if isinstance(number, str) and re.fullmatch(r"\s*\d+(\.0)?\s*", number):  # From a text file.
        number = float(number)
    if isinstance(number, bool) or not isinstance(number, Real) or number < 0 or number % 1:
        raise ValueError(f"it has the count {count!r}. Pass numbers of shots, not probabilities.")
    return int(number)  # type: ignore[call-overload]


def _from_key(key: Any, n: int, little_endian: bool | None) -> list[int]:
    """The bits of one outcome, from left to right."""
    if isinstance(key, tuple) and len(key) == n and set(key) <= {0, 1}:
        return list(key)
    text = re.sub(r"[\s\ufeff]", "", key) if isinstance(key, str) else ""
    if re.fullmatch(f"[01]{{{n}}}", text):
        return [int(digit) for digit in text]
    if not isinstance(key, Integral) and not re.fullmatch("0x[0-9a-f]+|0b[01]+", text.lower()):
        hint = " If the keys are integers written as text, as in JSON, convert them with int."
        is_decimal = text.isdecimal() and text.strip("01")
        raise ValueError(f"it has the outcome {key!r}.{hint if is_decimal else ''}")
    if little_endian is None:
        raise ValueError(
            f"its outcome {key!r} is a number, so the order of the bits is ambiguous. Pass "
            "little_endian=True if the first wire is the lowest bit, as in Qiskit, or "
            "little_endian=False if it is the highest, as in Cirq."
        )
    if not 0 <= (number := int(text, 0) if text else int(key)) < 2**n:
        raise ValueError(f"its outcome {key!r} does not fit into so many.")
    return [int(digit) for digit in f"{number:0{n}b}"]


def _from_array(result: Any, n: int, little_endian: bool | None) -> np.ndarray:
    """Strings, or ``[shot, wire]``, in which an axis of length one may be missing."""
    try:
        bits = np.asarray(result)
    except ValueError:
        raise ValueError("its shots differ in length.") from None
    if bits.dtype.kind == "U":
        return np.array([_from_key(key, n, little_endian) for key in bits.ravel().tolist()])
    if not bits.size:
        return np.empty((0, n))
    if bits.dtype.kind not in "biuf" and not all(isinstance(bit, Real) for bit in bits.flat):
        raise ValueError(f"it is a {type(result).__name__}, which cannot be read as bits.")
    squeezed = bits.squeeze()
    if squeezed.shape == (n,) or n == 1 and squeezed.ndim < 2 and bits.shape[1:][-1:] in ((), (1,)):
        return squeezed.reshape(-1, n)
    return squeezed if squeezed.ndim == 2 else bits
