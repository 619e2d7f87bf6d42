"""Small Qiskit backends that run their jobs, and a check of a shadow that needs few shots."""

from itertools import pairwise

import numpy as np
import pennylane as qp
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap


class Recording(GenericBackendV2):
    """Keeps the circuits that it has run, seeds each job, and fails after `limit` of them."""

    def __init__(self, couplings, limit=None, seed=1, **options):
        couplings = CouplingMap(couplings)
        couplings.make_symmetric()
        super().__init__(couplings.size(), coupling_map=couplings, seed=seed, **options)
        self.log = Log(limit)

    def run(self, circuits, **options):
        if len(self.log.circuits) == self.log.limit:
            raise ConnectionError("The backend went offline.")
        self.log.circuits += circuits
        return super().run(circuits, **options | {"seed_simulator": 10**6 * len(self.log.circuits)})

    def measured_qubits(self):
        """The different tuples of physical qubits that the classical bits were read from."""
        return {
            tuple(q for _, q in sorted(pairs))
            for c in self.log.circuits
            if (
                pairs := [
                    (c.find_bit(i.clbits[0]).index, c.find_bit(i.qubits[0]).index)
                    for i in c.get_instructions("measure")
                ]
            )
        }


class Log:
    """Qiskit's sampler runs a deep copy of the backend, which must write to the same log."""

    def __init__(self, limit):
        self.circuits, self.limit = [], limit

    def __deepcopy__(self, memo):
        return self


def line(n, **options):
    return Recording(list(pairwise(range(n))), **options)


def remote(backend, wires=3, **options):
    return qp.device("qiskit.remote", wires=wires, backend=backend, **options)


def assert_measures_exactly(shadow, signs):
    """A circuit that brings a wire's two Majoranas together finds its Z without fail."""
    words = [qp.Z(wire) for wire in shadow.wires]
    values = np.array([shadow[k : k + 1].expval(words).value for k in range(len(shadow))])
    assert (values * signs >= 0).all() and np.count_nonzero(values) >= 3
    assert shadow.expval(qp.prod(*words)) == (np.prod(signs), 0)
