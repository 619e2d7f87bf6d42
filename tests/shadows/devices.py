"""Devices that count their work and fail on cue."""

import os

import pennylane as qp


class Watched(qp.devices.DefaultQubit):
    """Keeps the jobs that it has run, and fails after `limit` of them."""

    def __init__(self, wires, limit=None, kill=False):
        super().__init__(wires, seed=0)
        self.jobs, self.limit, self.kill = [], limit, kill

    def execute(self, circuits, execution_config=None):
        if len(self.jobs) == self.limit:
            if self.kill:
                os._exit(9)
            raise ConnectionError("The device went offline.")
        self.jobs.append(circuits)
        return super().execute(circuits, execution_config)
