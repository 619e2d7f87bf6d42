"""`Plan.shadow` reads results as the providers' own simulators return them."""

import io
import json
import warnings
from collections import Counter

import cirq
import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from braket.program_sets import ProgramSet
from braket.task_result import ProgramSetExecutableFailure
from hypothesis import given, strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator

import pennylane_flo as flo
from pennylane_flo.shadows import Plan
from tests.hardware.results import measured, warns
from tests.shadows import dense

N, SHOTS = 12, 3
STRINGS = np.array([[1, 0, 1] + [0] * 9, [0, 0, 0, 1, 1] + [0] * 5 + [1, 0]])
PLAN = Plan(range(N), 2 * SHOTS, shots_per_circuit=SHOTS, seed=1)


def assert_read_right(results, **options):
    np.testing.assert_array_equal(PLAN.shadow(results, **options).bits, STRINGS.repeat(SHOTS, 0))


def qiskit_circuits(*sizes):
    registers = [ClassicalRegister(size, f"c{k}") for k, size in enumerate(sizes)]
    circuits = [QuantumCircuit(QuantumRegister(N), *registers) for _ in STRINGS]
    for circuit, string in zip(circuits, STRINGS, strict=True):
        circuit.x(np.flatnonzero(string).tolist())
        circuit.measure(range(N), range(N))
    return circuits


@pytest.mark.parametrize("sizes", [(N,), (5, 7)])
def test_qiskit(sizes):
    sampled = StatevectorSampler().run(qiskit_circuits(*sizes), shots=SHOTS).result()
    ran = AerSimulator().run(qiskit_circuits(*sizes), shots=SHOTS, memory=True).result()
    arrays = [pub.join_data() for pub in sampled]
    alone = [StatevectorSampler().run([c], shots=SHOTS).result() for c in qiskit_circuits(*sizes)]
    ran_alone = [AerSimulator().run(c, shots=SHOTS).result() for c in qiskit_circuits(*sizes)]
    for results in (sampled, [pub.data for pub in sampled], arrays, alone, ran, ran_alone):
        assert_read_right(results)
        assert_read_right(results, little_endian=True)
    assert_read_right(ran.get_counts(), little_endian=True)
    assert_read_right(map(ran.get_memory, range(2)), little_endian=True)
    for numbers in ([a.get_int_counts() for a in arrays], [r.data.counts for r in ran.results]):
        assert_read_right(numbers, little_endian=True)
        with pytest.raises(ValueError, match="ambiguous.*little_endian=True"):
            PLAN.shadow(numbers)


def test_integer_keys_that_went_through_json():
    counts = json.loads(json.dumps({5: 2}))
    with pytest.raises(ValueError, match="convert them with int"):
        Plan(range(3), 1).shadow([counts], little_endian=True)
    counts = {int(key): count for key, count in counts.items()}
    assert Plan(range(3), 1).shadow([counts], little_endian=True).bits.tolist() == [[1, 0, 1]] * 2


def test_qiskit_results_with_a_second_register_are_refused():
    results = StatevectorSampler().run(qiskit_circuits(N, N), shots=SHOTS).result()
    with pytest.raises(ValueError, match="registers have the sizes {'c0': 12, 'c1': 12}"):
        PLAN.shadow(results)
    assert_read_right([pub.data.c0 for pub in results])


def cirq_results(measure):
    qubits = cirq.LineQubit.range(N)
    flips = [[cirq.X(qubits[q]) for q in np.flatnonzero(string)] for string in STRINGS]
    return [cirq.Simulator().run(cirq.Circuit(x, measure(qubits)), None, SHOTS) for x in flips]


def test_cirq():
    for key in ("c_{}", "q({})", "{}"):
        results = cirq_results(
            lambda qubits, key=key: [cirq.measure(q, key=key.format(q.x)) for q in qubits]
        )
        assert_read_right(results)
        assert_read_right([[result] for result in results])  # As from run_batch
        assert_read_right([result.measurements for result in results])
        assert_read_right([result.records for result in results])
        assert_read_right([result.data.sort_index(axis=1) for result in results])
    results = cirq_results(lambda qubits: cirq.measure(*qubits, key="m"))
    assert_read_right(results)
    assert_read_right([result.histogram(key="m") for result in results], little_endian=False)
    unnumbered = cirq_results(lambda qubits: [cirq.measure(q, key=chr(97 + q.x)) for q in qubits])
    for unclear in ([result.data for result in results], unnumbered):
        with pytest.raises(ValueError, match="do not tell the order of the wires"):
            PLAN.shadow(unclear)


def test_a_table_whose_columns_are_the_wires():
    for wires in (["b", "a", "c"], [2, 0, 1], ["q7", "q3", "q5"]):
        table = pd.DataFrame([[1, 0, 0]], columns=wires)
        assert Plan(wires, 1).shadow([table]).bits.tolist() == [[1, 0, 0]]
    shuffled = pd.DataFrame([[0, 1]], columns=["a", "b"])
    assert Plan(["b", "a"], 1).shadow([shuffled]).bits.tolist() == [[1, 0]]


@pytest.mark.parametrize("wires", [["q2", "q0", "q1"], [5, 10, 3], [1, 2, 3]])
def test_cirq_keys_that_are_the_wires_labels(wires):
    qubits = dict(zip(map(str, wires), cirq.LineQubit.range(3), strict=True))
    reads = [cirq.measure(qubits[key], key=key) for key in sorted(qubits)]
    result = cirq.Simulator().run(cirq.Circuit(cirq.X(cirq.LineQubit(0)), reads))
    for form in (result, result.data):
        assert Plan(wires, 1).shadow([form]).bits.tolist() == [[1, 0, 0]]


def test_numbers_that_may_be_labels_or_positions():
    plan = Plan([2, 0, 1], 1)
    result = LocalSimulator().run(Circuit().x(2).i([0, 1]).measure([2, 0, 1]), shots=1).result()
    named = pd.DataFrame([[1, 0, 0]], columns=["2", "0", "1"])
    for form in (result, named, pd.DataFrame([[1, 0, 0]])):
        assert plan.shadow([form]).bits.tolist() == [[1, 0, 0]]
    with pytest.raises(ValueError, match="labels of the wires .* or their positions"):
        plan.shadow([named.sort_index(axis=1)])


def test_the_shots_of_one_wire():
    for result in ([1, 0, 1], [[1], [0], [1]], (np.array([[1], [0], [1]]),), ["1", "0", "1"]):
        assert Plan([0], 1).shadow([result]).bits.tolist() == [[1], [0], [1]]


def test_braket():
    def circuits(order):
        return [Circuit().i(range(N)).x(np.flatnonzero(s).tolist()).measure(order) for s in STRINGS]

    for order in (range(N), [*range(1, N), 0]):
        assert_read_right([LocalSimulator().run(c, shots=SHOTS).result() for c in circuits(order)])
    assert_read_right(LocalSimulator().run(ProgramSet(circuits(range(N)), SHOTS)).result())
    idle = LocalSimulator().run(Circuit().x([0, 2]), shots=SHOTS).result()
    with pytest.raises(ValueError, match=r"shape is \(3, 2\)"):
        PLAN.shadow([idle, None])


def test_a_program_set_keeps_the_programs_that_finished():
    circuits = [Circuit().i(range(N)).x(np.flatnonzero(s).tolist()) for s in STRINGS]
    result = LocalSimulator().run(ProgramSet(circuits, SHOTS)).result()
    reason = {"failureReason": "lost", "retryable": True, "category": "DEVICE"}
    result[0].entries[0] = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=reason)
    for form in (result, result.entries, [own.entries[0] for own in result]):
        assert dense.identical(PLAN.shadow(form), PLAN[1:].shadow([result[1]]))


TWELVE = Plan(range(3), 12, seed=1)
TEXTS = {k: [f"{k % 8:03b}", "001", "001"] for k in range(12) if k not in (3, 11)}
CSV = "circuit,bits\n" + "".join(f"{k},{text}\n" for k in TEXTS for text in TEXTS[k])


def assert_reads_the_texts(results):
    found, expected = TWELVE.shadow(results), TWELVE.shadow([TEXTS.get(k) for k in range(12)])
    assert (len(found), found.snapshots) == (10, 30)
    np.testing.assert_allclose(found.covariance().value, expected.covariance().value, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The standard error")
def test_a_mapping_from_circuit_numbers_in_any_order_and_with_gaps():
    assert_reads_the_texts(dict(reversed(TEXTS.items())))
    assert_reads_the_texts(
        json.loads(json.dumps({str(k): v for k, v in TEXTS.items()}, sort_keys=True))
    )
    assert_reads_the_texts({f"{k:03}": Counter(texts) for k, texts in TEXTS.items()})
    assert_reads_the_texts({np.int64(k): texts for k, texts in TEXTS.items()} | {3: None})
    for key in (12, -1, "job-1", 1.5, True):
        with pytest.raises(ValueError, match=f"from 0 to 11, but one is {key!r}"):
            TWELVE.shadow({key: ["000"]})
    with pytest.raises(ValueError, match="circuit 1 twice"):
        TWELVE.shadow({1: ["000"], "1": ["000"]})


def forms_of(table):
    groups = table.groupby("circuit")
    yield groups["bits"]
    yield groups["bits"].value_counts()
    yield groups["bits"].apply(list).iloc[::-1]
    for held in (
        lambda rows: rows["bits"],
        lambda rows: rows["bits"].to_numpy(),
        lambda rows: rows["bits"].astype("category"),
        lambda rows: rows["bits"].value_counts(),
        lambda rows: rows["bits"].value_counts().to_dict(),
        lambda rows: rows[["bits"]].value_counts(),
        lambda rows: rows.groupby("bits").size(),
    ):
        yield {k: held(rows) for k, rows in groups}


@pytest.mark.filterwarnings("ignore:The standard error")
@pytest.mark.parametrize("dtype", [str, object, "string"])
def test_pandas_columns_and_their_counts(dtype):
    table = pd.read_csv(io.StringIO(CSV), dtype={"bits": dtype})
    for results in forms_of(table):
        assert_reads_the_texts(results)
    assert_reads_the_texts({k: rows[["bits"]] for k, rows in table.groupby("circuit")})
    one_shot_each = pd.Series(["011", None, "100"], index=[2, 0, 1], dtype=dtype)
    assert TWELVE[:3].shadow(one_shot_each).bits.tolist() == [[0, 1, 1], [1, 0, 0]]
    with pytest.raises(TypeError, match="groupby"):
        TWELVE.shadow(table)
    with pytest.raises(ValueError, match="not probabilities"):
        TWELVE.shadow({0: table["bits"].value_counts(normalize=True)})


@pytest.mark.parametrize("little_endian", [None, True])
def test_strings_that_a_csv_reader_turned_into_integers(little_endian):
    table = pd.read_csv(io.StringIO(CSV))
    for results in (*forms_of(table), table["bits"][:12], table["bits"][:12].astype(float)):
        with pytest.raises(ValueError, match="turned into an integer.*dtype=str"):
            TWELVE.shadow(results, little_endian=little_endian)


@given(st.integers(1, 70), st.lists(st.integers(0, 4), min_size=1, max_size=6), st.booleans())
def test_counts_in_any_spelling_with_any_shots(n, shots, little_endian):
    rng, plan = np.random.default_rng(n), Plan(range(n), len(shots) + 1, seed=1)
    outcomes = [np.unique(rng.integers(2, size=(k, n)), axis=0) for k in [*shots, 1]]
    texts = [["".join(map(str, row[:: 1 - 2 * little_endian])) for row in o] for o in outcomes]
    for key, count in [
        (lambda text: int(text, 2), 2),
        (lambda text: hex(int(text, 2)), 2.0),
        (lambda text: f"{text[:2]} {text[2:]}", np.float32(2)),
        (lambda text: f"\ufeff{text}\r\n", "2"),
    ]:
        results = [dict.fromkeys(map(key, own), count) or None for own in texts]
        shadow = plan.shadow(results, little_endian=little_endian)
        np.testing.assert_array_equal(shadow.bits, np.vstack(outcomes).repeat(2, axis=0))
        kept = [k for k, own in enumerate(texts) if own]
        circuits = np.vstack([part.circuits for part in shadow._parts])
        np.testing.assert_array_equal(circuits, plan._circuits[kept])


@pytest.mark.parametrize(
    ("results", "error", "message"),
    [
        ([None, {}], ValueError, "no shots"),
        ({"011": 1, "100": 1}, TypeError, "one entry for each circuit"),
        ([{"011": 1}, {8: 1}], ValueError, r"results\[1\].*does not fit"),
        ([{"011": 1}, {-1: 1}], ValueError, "does not fit"),
        (json.loads(json.dumps([{5: 1}, None])), ValueError, "the outcome '5'"),
        ([{"011": -1}, None], ValueError, "the count -1"),
        ([{"011": np.nan}, None], ValueError, "the count nan"),
        ([{"011 000": 1}, None], ValueError, "the outcome '011 000'"),
        ([ConnectionError(), None], ValueError, "it is a ConnectionError"),
    ],
)
def test_results_that_cannot_be_read_are_refused(results, error, message):
    with pytest.raises(error, match=message):
        Plan(range(3), 2).shadow(results, little_endian=True)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_reversed_strings_give_a_warning(ensemble):
    for seed in range(10):
        plan, bits = measured(lambda: qp.X(0), N, 300, seed, ensemble=ensemble)
        assert warns(plan, bits[..., ::-1]) and not warns(plan, bits)
    plan, bits = measured(lambda: flo.HaarActiveFLO(wires=range(5), seed=1), 5, 200, 1, shots=5)
    counts = [Counter("".join(map(str, row[::-1])) for row in own) for own in bits]
    assert warns(plan, counts)
    with warnings.catch_warnings(action="error"):
        plan.shadow(counts, little_endian=True)


def test_results_that_were_sorted_by_name_give_a_warning():
    plan, bits = measured(lambda: qp.X(0), 4, 150, 1, shots=3)
    files = dict(sorted((f"{k}", own) for k, own in enumerate(bits)))
    with pytest.warns(UserWarning, match="sorted by name"):
        plan.shadow(list(files.values()))
    with warnings.catch_warnings(action="error"):
        assert dense.identical(plan.shadow(files), plan.shadow(bits))


@pytest.mark.parametrize("n", [2, 3, 6])
def test_right_data_give_no_warning_however_noisy(n):
    for seed in range(8):
        plan, bits = measured(lambda: qp.X(0), n, 40 * (1 + seed), seed, shots=1 + seed % 3)
        rng = np.random.default_rng(seed)
        for flips in (0, 0.2, 0.5, np.linspace(0, 0.5, n), bits * 0.9):
            assert not warns(plan, bits ^ (rng.random(bits.shape) < flips))
