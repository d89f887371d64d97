import subprocess
import sys

import threadpoolctl

from qcd.support.threads import one_thread


def test_the_limit_holds_until_the_last_caller_leaves_in_whatever_order():
    def threads():
        return min(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    with threadpoolctl.threadpool_limits(2):
        before, first, second = threads(), one_thread(), one_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == before


def test_a_library_that_is_loaded_later_is_limited_too():
    code = """
import numpy, threadpoolctl
from qcd.support.threads import one_thread
with one_thread():
    pass
import scipy.linalg
with threadpoolctl.threadpool_limits(2), one_thread():
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "{1}"
