"""Tests that need much time or special software run only when their marker is asked for with -m."""

import pytest

OPT_IN = ("slow", "slurm", "namespaces", "packaging", "huge")


def pytest_collection_modifyitems(config, items):
    asked = config.getoption("markexpr").replace("(", " ").replace(")", " ").split()
    for item in items:
        for marker in OPT_IN:
            if item.get_closest_marker(marker) and marker not in asked:
                item.add_marker(pytest.mark.skip(reason=f"runs with -m {marker}"))
