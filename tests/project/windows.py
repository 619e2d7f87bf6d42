"""A pytest plugin for Windows: a test that needs ffsim, which has no wheel there, is skipped."""

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    if report.failed and "No module named 'ffsim'" in report.longreprtext:
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "needs ffsim")
    return report


pytest_runtest_makereport = pytest_make_collect_report
