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

_CSV_HINT = (
    " It looks like a bit string that was turned into an integer, as a CSV reader does, and "
    "lost its leading zeros. Read the column as text, as by pandas.read_csv(path, dtype=str)."
)


def listed_results(results: Any, count: int) -> list[Any]:
    """The user's ``results``, with one entry for each of ``count`` circuits."""
    if hasattr(results, "get_counts") and hasattr(results, "results"):  # Qiskit's backend.run
        results = results.results
    elif hasattr(results, "ngroups"):  # A pandas groupby, which gives pairs of a key and a group
        results = dict(iter(results))
    elif _is_column(results):
        results = _column_of_results(results, count)
    if isinstance(results, Mapping):
        if _holds_counts(results, count):
            raise TypeError(
                "results must have one entry for each circuit, but these are the counts of a "
                "single one. Pass a list of counts, or a mapping from circuit numbers to them."
            )
        return _in_order(results, count)
    single = isinstance(results, str) or hasattr(results, "columns")
    if single or not isinstance(results, Iterable) and not hasattr(results, "__getitem__"):
        hint = ' From a table, pass table.groupby("circuit")["bits"], by its own column names.'
        raise TypeError(
            "results must be a list with one entry for each circuit, or a mapping from the "
            f"circuits' numbers to such entries, not this {type(results).__name__}."
            + (hint if hasattr(results, "columns") else "")
        )
    if len(results := list(results)) != count:
        raise ValueError(
            f"results must have one entry for each of the plan's {count} circuits, not "
            f"{len(results)}. Put None in the place of each job that did not come back, or pass a "
            "dictionary from each circuit's number to its result."
        )
    return results


def _is_column(value: Any) -> bool:
    """Whether it is a pandas ``Series``."""
    return hasattr(value, "value_counts") and hasattr(value, "iloc") and value.ndim == 1


def _holds_counts(mapping: Mapping[Any, Any], count: int) -> bool:
    """Whether it is one circuit's counts, where a mapping to results was expected."""
    has_numbers = all(isinstance(value, Real) for value in mapping.values())
    return has_numbers and not {*map(str, mapping)} <= {*map(str, range(count))}


def _column_of_results(column: Any, count: int) -> Any:
    """A mapping if the column's index numbers the circuits, and otherwise its entries in order."""
    if column.index.nlevels > 1:  # As from groupby("circuit")["bits"].value_counts()
        return {key: group.droplevel(0) for key, group in column.groupby(level=0)}
    if column.name == "count" and column.dtype.kind in "iu":
        return column.to_dict()  # One circuit's value_counts(), which is refused as such.
    entries = [None if gap else entry for entry, gap in zip(column, column.isna(), strict=True)]
    numbers = [*map(_circuit_number, column.index)]
    fits = len(set(numbers)) == len(numbers) and all(k in range(count) for k in numbers)
    # An index of integers with no name may be only the rows' places before they were sorted.
    is_rows = column.index.name is None and column.index.dtype.kind in "iu" and len(column) == count
    if not fits or is_rows:
        return entries
    return _in_order(dict(zip(numbers, entries, strict=True)), count)


def _circuit_number(key: Any) -> int | None:
    if isinstance(key, str):
        return int(key) if key.strip().isdecimal() else None
    return int(key) if isinstance(key, Integral) and not isinstance(key, bool) else None


def _in_order(results: Mapping[Any, Any], count: int) -> list[Any]:
    """Each circuit's result, or ``None`` if the mapping has no key for it."""
    keys: dict[int, Any] = {}
    for key in results:
        if (number := _circuit_number(key)) is None or not 0 <= number < count:
            raise ValueError(
                f"The keys of results must be numbers of the plan's circuits, from 0 to "
                f"{count - 1}, but one is {key!r}. A slice of a plan counts from 0 again."
            )
        if number in keys:
            raise ValueError(
                f"results has circuit {number} twice: as {keys[number]!r} and {key!r}."
            )
        keys[number] = key
    return [results[keys[k]] if k in keys else None for k in range(count)]


def read_bits(
    result: Any, name: str, wires: Wires, little_endian: bool | None = None
) -> np.ndarray | None:
    """The bits of ``result``, which errors call ``name``, or ``None`` if it has no shots."""
    n = len(wires)
    if hasattr(result, "columns") and _is_text_column(result):
        result = result.iloc[:, 0]
    try:
        if (bits := _from_provider(result, wires)) is not None:
            little_endian = False
        elif result is None or isinstance(result, float) and np.isnan(result):  # A gap in pandas
            return None
        elif isinstance(result, Mapping):
            bits = _from_counts(result, n, little_endian)
        elif _is_column(result):
            bits = _from_column(result, n, little_endian)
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
    if isinstance(result, np.ndarray | str) or _is_column(result):
        return None
    if hasattr(result, "failureMetadata"):  # A program of Braket's program set that failed
        return np.empty((0, len(wires)))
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


def _is_text_column(table: Any) -> bool:
    """Whether a pandas table has just one column, of strings."""
    return (
        len(table.columns) == 1
        and table.iloc[:, 0].dtype.kind in "OU"
        and len(table) > 0
        and isinstance(table.iloc[0, 0], str)
    )


def _from_column(column: Any, n: int, little_endian: bool | None) -> np.ndarray:
    """A pandas column of outcomes, or of counts with the outcomes as its index."""
    keys = [key[0] if isinstance(key, tuple) and len(key) == 1 else key for key in column.index]
    has_outcomes = all(isinstance(key, str) and re.fullmatch(f"[01]{{{n}}}", key) for key in keys)
    if column.dtype.kind in "iuf" and (
        column.name in ("count", "proportion") or column.index.nlevels > 1 or has_outcomes
    ):
        return _from_counts(dict(zip(keys, column, strict=True)), n, little_endian)
    is_numeric = column.dtype.kind in "iu" and column.index.name is not None and len(keys) != n
    if is_numeric and all(_csv_hint(key, n) for key in keys):  # As from groupby("bits").size()
        raise ValueError(f"its index holds the number {max(keys)}.{_CSV_HINT}")
    return _from_array(column.dropna().tolist(), n, little_endian)


def _csv_hint(number: Any, n: int) -> str:
    """Advice, if the number's decimal digits could be ``n`` bits without their leading zeros."""
    is_whole = isinstance(number, Real) and not isinstance(number, bool) and number % 1 == 0
    return _CSV_HINT if is_whole and re.fullmatch(f"[01]{{1,{n}}}", str(int(number))) else ""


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
        raise ValueError(f"it has the outcome {key!r}.{hint if is_decimal else _csv_hint(key, n)}")
    if little_endian is None:
        raise ValueError(
            f"its outcome {key!r} is a number, so the order of the bits is ambiguous. Pass "
            "little_endian=True if the first wire is the lowest bit, as in Qiskit, or "
            "little_endian=False if it is the highest, as in Cirq." + _csv_hint(key, n)
        )
    if not 0 <= (number := int(text, 0) if text else int(key)) < 2**n:
        raise ValueError(f"its outcome {key!r} does not fit into so many.{_csv_hint(key, n)}")
    return [int(digit) for digit in f"{number:0{n}b}"]


def _from_array(result: Any, n: int, little_endian: bool | None) -> np.ndarray:
    """Strings, or ``[shot, wire]``, in which an axis of length one may be missing."""
    try:
        bits = np.asarray(result)
    except ValueError:
        raise ValueError("its shots differ in length.") from None
    if bits.dtype.kind in "UT" or bits.size and all(isinstance(bit, str) for bit in bits.flat):
        return np.array([_from_key(key, n, little_endian) for key in bits.ravel().tolist()])
    if not bits.size:
        return np.empty((0, n))
    if bits.dtype.kind not in "biuf" and not all(isinstance(bit, Real) for bit in bits.flat):
        raise ValueError(f"it is a {type(result).__name__}, which cannot be read as bits.")
    squeezed = bits.squeeze()
    # One shot is n bits, so anything else along one axis may be bit strings that were parsed.
    is_parsed = n > 1 and squeezed.ndim < 2 and (squeezed.size != n or squeezed.max() > 1)
    if is_parsed and (hint := _csv_hint(largest := squeezed.max(), n)):
        raise ValueError(f"its shape is {bits.shape}, and it holds the number {largest}.{hint}")
    if squeezed.shape == (n,) or n == 1 and squeezed.ndim < 2 and bits.shape[1:][-1:] in ((), (1,)):
        return squeezed.reshape(-1, n)
    return squeezed if squeezed.ndim == 2 else np.atleast_1d(bits)
