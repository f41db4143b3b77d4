import pytest

from gridded import write_currents


@pytest.fixture
def currents(tmp_path):
    write_currents(tmp_path / "currents.nc")
    return tmp_path / "currents.nc"
