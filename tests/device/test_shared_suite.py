import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree


def test_pennylanes_device_suite_passes_or_is_refused(tmp_path):
    """Some of its tests ask for a state vector or a Hessian, and do not excuse a refusal."""
    folder = Path(sys.executable).parent
    command = ["pl-device-test", "--device", "flo.matchgate", "--shots", "None", "--skip-ops"]
    subprocess.run(
        [*command, "-p", "no:cacheprovider", "--tb=line", "--junitxml=report.xml"],
        cwd=tmp_path,
        env={**os.environ, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
    )
    report = ElementTree.parse(tmp_path / "report.xml")
    assert sum(len(case) == 0 for case in report.iter("testcase")) >= 190
    assert not list(report.iter("error"))
    for failure in report.iter("failure"):
        kind, _, message = failure.get("message").partition(": ")
        assert kind == "pennylane.exceptions.DeviceError"
        assert message.startswith(("state on wires", "Second derivatives"))
