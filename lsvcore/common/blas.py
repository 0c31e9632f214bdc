"""Linear algebra on one thread.

Our matrices are small. A BLAS thread pool gains nothing on them, and its threads spin while they
wait, which on a busy machine can turn a second into half a minute.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_pools = functools.cache(ThreadpoolController)
_TURN = threading.RLock()  # The limit is the whole process's.

if hasattr(os, "register_at_fork"):  # A lock that another thread held would stay locked for ever.
    os.register_at_fork(
        before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator."""
    with _TURN, _pools().limit(limits=1, user_api="blas"):
        yield
