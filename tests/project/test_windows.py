import os
import subprocess
import sys

from tests.project.tables import ROOT


def test_only_the_want_of_ffsim_is_excused(tmp_path):
    missing = "raise ModuleNotFoundError(\"No module named 'ffsim'\")"
    (tmp_path / "test_module.py").write_text(missing)
    (tmp_path / "test_function.py").write_text(f"def test_it(): {missing}")
    (tmp_path / "test_wrong.py").write_text("def test_it(): import no_such_module")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "tests.project.windows"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "1 failed, 2 skipped" in done.stdout
