"""A stand-in for a secured Kafka listener, in front of the embedded broker, which has no TLS or users.

It speaks TLS, and SASL PLAIN and SCRAM-SHA-256 (RFC 5802), and lets only "admin" create topics.
"""

import base64
import hashlib
import hmac
import socket
import socketserver
import ssl
import struct
import threading
from contextlib import contextmanager, suppress

HANDSHAKE, API_VERSIONS, CREATE_TOPICS, AUTHENTICATE = 17, 18, 19, 36
REFUSED = 58  # SASL_AUTHENTICATION_FAILED


def plain(first, passwords):
    """Yields (the answer, the user who has now logged in), and is sent the client's next message."""
    _, name, password = first.split(b"\0")
    yield (b"", name) if passwords.get(name) == password else (None, None)


def scram(first, passwords):
    bare = first.removeprefix(b"n,,")
    name, nonce = (part[2:] for part in bare.split(b","))
    challenge = b"r=%sours,s=%s,i=4096" % (nonce, base64.b64encode(b"salt"))
    final, _, proof = (yield challenge, None).rpartition(b",p=")
    salted, said = (
        hashlib.pbkdf2_hmac("sha256", passwords[name], b"salt", 4096),
        b",".join([bare, challenge, final]),
    )
    client_key, server_key = (hmac.digest(salted, key, "sha256") for key in (b"Client Key", b"Server Key"))
    signature = hmac.digest(hashlib.sha256(client_key).digest(), said, "sha256")
    right = base64.b64decode(proof) == bytes(a ^ b for a, b in zip(client_key, signature, strict=True))
    yield (b"v=" + base64.b64encode(hmac.digest(server_key, said, "sha256")), name) if right else (None, None)


def frame(connection):
    def exactly(count):
        data = b""
        while len(data) < count:
            if not (more := connection.recv(count - len(data))):
                raise ConnectionError
            data += more
        return data

    return exactly(int.from_bytes(exactly(4)))


def sized(data):
    return len(data).to_bytes(4) + data


def serve(client, broker, passwords):
    """One request and its answer at a time, which Kafka's ordering allows."""
    mechanism = exchange = user = None
    while True:
        request = frame(client)
        key, version, number, name_length = struct.unpack_from(">hh4sh", request)
        body = request[10 + name_length :]
        if key == HANDSHAKE:
            mechanism = {b"PLAIN": plain, b"SCRAM-SHA-256": scram}[body[2:]]
            answer = number + struct.pack(">hi", 0, 1) + body
        elif key == AUTHENTICATE:
            started, exchange = exchange, exchange or mechanism(body[4:], passwords)
            reply, user = exchange.send(body[4:] if started else None)
            answer = number + struct.pack(">hh", REFUSED * (reply is None), -1) + sized(reply or b"")
            answer += bytes(8 * (version > 0))
        elif key == API_VERSIONS or user == b"admin" or (user and key != CREATE_TOPICS):
            broker.sendall(sized(request))
            answer = frame(broker)
        else:
            return
        client.sendall(sized(answer))


@contextmanager
def doorman(port, broker_port, certificate, passwords):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(*certificate)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                tls.wrap_socket(self.request, server_side=True) as client,
                socket.create_connection(("127.0.0.1", broker_port)) as broker,
            ):
                serve(client, broker, passwords)

    with socketserver.ThreadingTCPServer(("127.0.0.1", port), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
