"""BLAS keeps to one thread per rank, unless the user says otherwise."""

import os
from unittest import mock

import numpy  # noqa: F401 (loads a BLAS)
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bcp_dolfinx.runtime.threads import default_to_one_thread, limited_threads


@pytest.fixture(autouse=True)
def no_thread_settings():
    others = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    with mock.patch.dict(os.environ, others, clear=True):
        yield


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_only_unset_variables_get_the_default():
    os.environ["MKL_NUM_THREADS"] = "3"
    default_to_one_thread()
    assert os.environ["MKL_NUM_THREADS"] == "3"
    for library in ("OMP", "OPENBLAS", "NUMBA"):
        assert os.environ[f"{library}_NUM_THREADS"] == "1"


def test_openmp_setting_is_not_overruled_through_another_variable():
    os.environ["OMP_NUM_THREADS"] = "3"
    default_to_one_thread()
    assert os.environ["OMP_NUM_THREADS"] == "3"
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_limit_is_lifted_afterwards_even_on_failure():
    with threadpool_limits(2):
        with limited_threads():
            assert blas_threads() == 1
        assert blas_threads() == 2
        with pytest.raises(KeyError), limited_threads():
            raise KeyError
        assert blas_threads() == 2


@pytest.mark.parametrize("libraries", [["OMP"], ["OPENBLAS", "MKL", "BLIS"]])
def test_limit_yields_to_the_user(libraries):
    os.environ.update({f"{library}_NUM_THREADS": "2" for library in libraries})
    with threadpool_limits(2), limited_threads():
        assert blas_threads() == 2
