"""Importing this module warms a process. The fork server does so once, and every solver process is a copy of it."""

import gc
import os
import signal
import threading

from msrm import logs

# Compiling can take a minute, and the server may be stopped meanwhile.
_PARENT_CHECK_SECONDS = 0.2


def _exit_with_parent(parent: int, warm: threading.Event) -> None:
    while not warm.wait(_PARENT_CHECK_SECONDS):
        if os.getppid() != parent:
            os._exit(1)


def _become_template() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.configure(os.environ.get("MSRM_LOG_LEVEL", "info"))
    warm = threading.Event()
    watch = threading.Thread(target=_exit_with_parent, args=(os.getppid(), warm), daemon=True)
    watch.start()
    try:
        from msrm.workers.warm_up import warm_up

        warm_up()
    finally:
        warm.set()
        watch.join()  # No thread may be running when this process forks.
    # The collector would otherwise walk, and so copy, all of this in every fork.
    gc.collect()
    gc.freeze()


_become_template()
