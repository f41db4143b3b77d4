"""Tests that need much time or special software run only when their marker is asked for with -m."""

import re

import pytest

OPT_IN = ("slow", "slurm", "namespaces", "packaging", "huge")


def pytest_collection_modifyitems(config, items):
    asked = re.findall(r"\w+", config.getoption("markexpr"))
    for item in items:
        for marker in OPT_IN:
            if item.get_closest_marker(marker) and marker not in asked:
                item.add_marker(pytest.mark.skip(reason=f"runs with -m {marker}"))
