"""Makes Ctrl-C prompt. Python answers a signal only between its own steps, never in a kernel."""

import os
import signal
import socket
import threading
from typing import NoReturn

MESSAGE = "Interrupted. Earlier results are untouched."
EXIT_INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it
_GRACE = 0.4  # seconds that Python has to answer; short enough to feel immediate


def watch_for_interrupt() -> None:
    """Starts a thread that ends the process if Python does not answer Ctrl-C in time.

    Such an exit skips all cleaning up, which a run folder survives.
    """
    answered, (receiver, sender) = threading.Event(), socket.socketpair()

    def answer(*_: object) -> NoReturn:
        answered.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with receiver, sender:
            while receiver.recv(1) != bytes([signal.SIGINT]) or answered.wait(_GRACE):
                continue
            os.write(2, f"error: {MESSAGE}\n".encode())
            os._exit(EXIT_INTERRUPTED)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        sender.setblocking(False)
        signal.set_wakeup_fd(sender.fileno())
        signal.signal(signal.SIGINT, answer)
        threading.Thread(target=watch, daemon=True).start()
