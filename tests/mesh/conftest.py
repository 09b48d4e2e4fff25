import sys
from types import ModuleType

import pytest


@pytest.fixture(autouse=True, scope="module")
def without_h5py():
    """meshio imports h5py even to write XDMF as text, and h5py crashes beside DOLFINx."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "h5py", ModuleType("h5py"))
        yield
