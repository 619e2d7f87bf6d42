"""The ``.npz`` file that holds shadows, plans and checkpoints."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Hashable, Sequence
from glob import escape
from itertools import groupby
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from pennylane.wires import Wires

from pennylane_flo._checks import check_entries

FORMAT = "pennylane-flo"
VERSION = 3

FilePath = str | os.PathLike[str]

_READERS = {
    "shadow": "flo.shadows.load",
    "plan": "flo.shadows.Plan.load",
    "benchmark": "flo.benchmarking.load",
}


class Part(NamedTuple):
    """Random circuits of one ensemble, and their outcomes as ``bits[circuit, shot, wire]``."""

    ensemble: str
    circuits: np.ndarray
    bits: np.ndarray

    @property
    def size(self) -> int:
        """The number of circuits."""
        return len(self.circuits)

    @property
    def shots(self) -> int:
        """The number of shots of each circuit."""
        return self.bits.shape[1]

    def cut(self, index: slice | np.ndarray) -> "Part":
        """Some of the circuits, by a slice or a mask, with their outcomes."""
        return Part(self.ensemble, self.circuits[index], self.bits[index])


def concatenate(parts: Sequence[Part]) -> Part:
    """One part from several of the same ensemble and number of shots."""
    ensembles, circuits, bits = zip(*parts, strict=True)
    return Part(ensembles[0], np.concatenate(circuits), np.concatenate(bits))


def merged(parts: Sequence[Part]) -> list[Part]:
    """The same circuits in the same order, in as few parts as can hold them."""
    runs = groupby(parts, lambda part: (part.ensemble, part.shots))
    return [concatenate(list(run)) for _, run in runs]


class Archive(NamedTuple):
    """What a file holds.

    ``details`` are what only some files have: entries of the header, and the array ``"runs"``.
    """

    kind: str
    wires: Wires
    parts: Sequence[Part]
    details: dict[str, Any]


def checked_path(path: Any, name: str = "path") -> Path:
    """The user's path. ``open`` would take a bool or an integer for a file descriptor."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'{name} must be the name of a file, such as "run.npz", not {path!r}.')
    return Path(path).expanduser()


def dump_archive(file: IO[bytes], archive: Archive) -> None:
    """Write to an open file."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": archive.kind,
        "wires": _encode(archive.wires.labels),
        "ensembles": [part.ensemble for part in archive.parts],
        **archive.details,
    }
    arrays: dict[str, Any] = {}
    if "runs" in header:
        arrays["runs"], header["joined"] = header.pop("runs"), True
    arrays["header"] = np.array(json.dumps(header))
    for k, part in enumerate(archive.parts):
        arrays |= {f"circuits_{k}": part.circuits, f"bits_{k}": part.bits}
    np.savez(file, **arrays)


def write_archive(path: FilePath, archive: Archive) -> None:
    """Write beside ``path``, then rename: ``path`` holds the old file or the new, never a piece."""
    target, draft = _target_and_draft(path)
    try:
        with draft.open("xb") as file:
            dump_archive(file, archive)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: FilePath, wires: Wires) -> None:
    """Raise now what :func:`write_archive` would raise after the device has done its work."""
    _encode(wires.labels)
    _, draft = _target_and_draft(path)
    draft.touch()
    draft.unlink()


def remove_drafts(target: Path) -> None:
    """Delete what killed writers of ``target`` have left beside it."""
    for draft in target.parent.glob(f".{escape(target.name)}.{8 * '[0-9a-f]'}.tmp"):
        draft.unlink(missing_ok=True)


def _target_and_draft(path: FilePath) -> tuple[Path, Path]:
    target = checked_path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    return target, target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")


def read_archive(path: FilePath, kind: str) -> Archive:
    """Read and check a file of the given kind, or raise a ``ValueError`` that names the cause."""
    with checked_path(path).open("rb") as file:
        return parse_archive(file, path, kind)


def parse_archive(file: IO[bytes], name: FilePath, kind: str) -> Archive:
    """Read and check an open file, which errors call ``name``."""
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise ValueError(f"{name} is not a pennylane-flo file: it is no .npz archive.")
    try:
        with zipfile.ZipFile(file) as members:
            return _read_members(members, kind)
    except _Refusal as refusal:
        raise ValueError(f"{name} {refusal}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ValueError(f"{name} is truncated or damaged: {error}") from error
    except (KeyError, TypeError, ValueError, SyntaxError, TokenError) as error:
        # The last two come from NumPy, which parses an array's header as Python.
        raise ValueError(f"{name} is damaged: {error}") from error


class _Refusal(Exception):
    """A sound file that is not for us. The message continues a sentence that the path begins."""


def _read_members(members: zipfile.ZipFile, kind: str) -> Archive:
    header = _read_header(members)
    if (version := header.pop("version")) > VERSION:
        raise _Refusal(
            f"has a newer format version than {VERSION}, which this release reads. "
            "Upgrade pennylane-flo."
        )
    if (found := header.pop("kind")) != kind:
        raise _Refusal(f"holds a {found}, not a {kind}. Open it with {_READERS[found]}.")
    labels = _decode(header.pop("wires"))
    if not labels or len(set(labels)) < len(labels):
        raise ValueError("its wires are missing or repeated.")
    parts = [
        Part(ensemble, _read_array(members, f"circuits_{k}"), _read_array(members, f"bits_{k}"))
        for k, ensemble in enumerate(header.pop("ensembles"))
    ]
    if not parts or not all(_is_valid(part, kind, len(labels)) for part in parts):
        raise ValueError(f"its arrays are not circuits and bits on {len(labels)} wires.")
    if len({part.ensemble == "passive" for part in parts}) > 1:
        raise ValueError("it mixes passive circuits with others.")
    header.pop("runs", None)
    if header.pop("joined", False):
        runs = header["runs"] = _read_array(members, "runs")
        if runs.dtype.kind != "u" or runs.shape != (sum(p.size * p.shots for p in parts),):
            raise ValueError("it does not have a run for each shot.")
    if version == 1 and "run" in header:
        _upgrade_run(header["run"], kind)
    return Archive(kind, Wires(list(labels)), parts, header)


def _upgrade_run(run: dict[str, Any], kind: str) -> None:
    """Version 1 lists the finished batches by number, where version 2 has ranges of circuits."""
    settings = run["settings"]
    size = settings.pop("batch_size")
    if kind == "shadow":
        total = settings.pop("snapshots") // max(1, settings["shots_per_circuit"])
    else:
        total = 2 * len(settings["lengths"]) * settings.pop("sequences")
    run["finished"] = [[k * size, min((k + 1) * size, total)] for k in run["finished"]]


def _read_header(members: zipfile.ZipFile) -> dict[str, Any]:
    try:
        header = json.loads(str(_read_array(members, "header")))
    except (KeyError, ValueError):
        header = None
    if not isinstance(header, dict) or header.pop("format", None) != FORMAT:
        raise _Refusal("is not a pennylane-flo file: it has no header of ours.")
    return header


def _read_array(members: zipfile.ZipFile, name: str) -> np.ndarray:
    with members.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        size = np.prod(shape, dtype=object) * dtype.itemsize
        check_entries(size // 8, f"has an array, {name}, that", _Refusal)
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # Reaching the end is what makes zipfile compare its checksum.
            raise ValueError(f"{name} is longer than its shape says.")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _is_valid(part: Part, kind: str, n: int) -> bool:
    ensemble, circuits, bits = part
    if bits.ndim != 3 or bits.dtype != np.uint8 or bits.max(initial=0) > 1:
        return False
    count, shots, width = bits.shape
    if count == 0 or width != n or (shots == 0) != (kind == "plan"):
        return False
    if ensemble in ("matching", "clifford"):
        if circuits.dtype != np.int16 or circuits.shape != (count, 2 * n):
            return False
        return bool((np.sort(np.abs(circuits)) == np.arange(1, 2 * n + 1)).all())
    shapes = {"haar": (n * (2 * n - 1),), "passive": (n * n,), "sequence": (2 * n, 2 * n)}
    if ensemble not in shapes or (ensemble == "sequence") != (kind == "benchmark"):
        return False
    shape = (count, *shapes[ensemble])
    return circuits.dtype == float and circuits.shape == shape and bool(np.isfinite(circuits).all())


def _encode(label: Hashable) -> Any:
    """A wire label as JSON, where a tuple is a list."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return [_encode(item) for item in label]
    if label is None or isinstance(label, str | int | float):
        return label
    raise ValueError(
        f"The wire label {label!r} cannot be stored. Use strings, numbers or tuples of them."
    )


def _decode(label: Any) -> Any:
    return tuple(_decode(item) for item in label) if isinstance(label, list) else label
