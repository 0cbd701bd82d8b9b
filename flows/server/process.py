"""Prefect's server as a child process that cannot outlive its parent.

The parent holds this process's standard input open. However the parent ends, SIGKILL included, the
pipe closes and the server shuts down.
"""

import gc
import os
import sys
import threading
import time

_GRACE_SECONDS = 10  # a judgement: for a clean shutdown once the parent is gone
_SIGNAL_DELAY_SECONDS = 45  # a judgement: for the parent to cancel its runs after a signal


def main(port: int, temporary: bool) -> None:
    """Serve on loopback until standard input closes. A temporary server has no UI or scheduler."""
    orphaned = threading.Event()
    threading.Thread(target=_watch_parent, args=(orphaned,), daemon=True).start()

    # Start-up makes a great many objects and next to no garbage.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: object) -> None:
            # A service manager signals every process at once, and the parent still needs this one.
            countdown = threading.Timer(_SIGNAL_DELAY_SECONDS, orphaned.set)
            countdown.daemon = True
            countdown.start()

    server = Server(
        uvicorn.Config(
            create_app(ephemeral=temporary, final=True),
            host="127.0.0.1",
            port=port,
            log_level="error",
            lifespan="on",
            timeout_graceful_shutdown=2,
        )
    )

    def stop_when_orphaned() -> None:
        orphaned.wait()
        server.should_exit = True

    threading.Thread(target=stop_when_orphaned, daemon=True).start()
    gc.freeze()
    gc.enable()
    server.run()
    # All is flushed, and tearing the interpreter down would keep the user waiting for seconds.
    os._exit(0 if server.started else 1)


def _watch_parent(orphaned: threading.Event) -> None:
    # Not sys.stdin.read(): a thread that holds its buffer's lock aborts the interpreter's exit.
    while os.read(sys.stdin.fileno(), 1):
        pass
    orphaned.set()
    time.sleep(_GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
