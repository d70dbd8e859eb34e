"""A relay on 127.0.0.1 to a database server of the tests, which falls silent or hangs up."""

import select
import socket
import threading
from contextlib import suppress


class Relay:
    """Passes all on, until the server has sent `after_bytes` or the client has sent `at_words`.

    From then on that connection stays open and silent, or with `hangs_up` is closed. `mend` lets
    later connections through. With `since_words`, bytes count only once the client has sent those.

        with Relay(postgres, after_bytes=0) as relay:
            load(relay.url)
    """

    def __init__(self, server, after_bytes=None, at_words=None, hangs_up=False, since_words=b""):
        self._target, self._hangs_up = server.port, hangs_up
        self._after_bytes, self._at_words = after_bytes, at_words
        self._since_words = since_words
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._closed, self.has_struck = threading.Event(), False
        self.port = self._listener.getsockname()[1]
        self.url = server.url.replace(f"127.0.0.1:{server.port}", f"127.0.0.1:{self.port}")

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *failure):
        self._closed.set()

    def mend(self):
        self._after_bytes = self._at_words = None

    def _accept(self):
        with self._listener:
            while not self._closed.is_set():
                if select.select([self._listener], [], [], 0.1)[0]:
                    client, _ = self._listener.accept()
                    threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            with socket.create_connection(("127.0.0.1", self._target)) as server:
                is_struck = self._pass_on(client, server)
            self.has_struck |= is_struck
            if is_struck and not self._hangs_up:
                self._closed.wait()

    def _pass_on(self, client, server):
        """True if it ends at the fault, and not because one side has left."""
        left = 1 << 62 if self._after_bytes is None else self._after_bytes
        counts = not self._since_words
        while left and not self._closed.is_set():
            for side in select.select([client, server], [], [], 0.1)[0]:
                if not (data := side.recv(min(left, 1 << 16) if side is server else 1 << 16)):
                    return False
                if side is server:
                    left -= len(data) * counts
                    client.sendall(data)
                elif self._at_words and self._at_words in data:
                    return True
                else:
                    counts |= self._since_words in data
                    server.sendall(data)
        return not left
