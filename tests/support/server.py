"""A web server on loopback whose replies each test scripts."""

import json
import socketserver
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def reply(body=b"", status=200, **headers):
    def send(request):
        request.send_response(status)
        given = {name.replace("_", "-"): value for name, value in headers.items()}
        for name, value in ({"Content-Length": len(body)} | given).items():
            request.send_header(name, str(value))
        request.end_headers()
        request.wfile.write(body)

    return send


def with_etag(body, etag='"1"'):
    def send(request):
        unchanged = request.headers["If-None-Match"] == etag
        (reply(status=304) if unchanged else reply(body, ETag=etag))(request)

    return send


def hang(request):
    request.server.closing.wait(60)


def atom(*links, extra="", updated="2022-01-01T00:00:00Z"):
    entries = "".join(
        f'<entry><id>urn:{link}</id><updated>{updated}</updated><link href="{link}"/></entry>'
        for link in links
    )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{extra}{entries}</feed>'.encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        routes = self.server.routes
        # A key that ends in * answers for every path that starts so.
        wide = (key for key in routes if key.endswith("*") and self.path.startswith(key[:-1]))
        route = routes.get(self.path if self.path in routes else next(wide, ""), reply(status=404))
        # A list gives one reply to each request, and repeats its last.
        if type(route) is list:
            route = route.pop(0) if len(route) > 1 else route[0]
        with suppress(ConnectionError):
            (reply(route) if isinstance(route, bytes) else route)(self)

    def do_POST(self):
        self.body = self.rfile.read(int(self.headers["Content-Length"]))
        self.do_GET()

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, *_):
        """Clients are killed, and refuse certificates."""


class Hook(list):
    """A route that notes each message that it accepts."""

    status = 204

    def __call__(self, request):
        if self.status < 300:
            self.append(json.loads(request.body))
        reply(status=self.status)(request)

    def told(self):
        return [f"{message['change']} {message['alert']['identifier']}" for message in self]


def tls_for_loopback(folder):
    """A server's context, and the file of the made-up certificate that it shows."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    private = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=Made up"), datetime.now(UTC)
    days = now - timedelta(1), now + timedelta(1)
    builder = x509.CertificateBuilder(name, name, private.public_key(), 1, *days).add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
    )
    certificate.write_bytes(builder.sign(private, hashes.SHA256()).public_bytes(Encoding.PEM))
    key.write_bytes(private.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, certificate


@contextmanager
def streaming(sessions, tls):
    """A TLS socket that gives each client the next list of chunks. None in it is a silence."""

    class Session(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), tls.wrap_socket(self.request, server_side=True) as client:
                for chunk in sessions.pop(0) if sessions else [None]:
                    client.recv(1) if chunk is None else client.sendall(chunk)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"tls://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def serving(routes, tls=None):
    with _Server(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.routes, server.requests, server.closing = routes, [], threading.Event()
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.hits = lambda path: [seen for seen, _ in server.requests].count(path)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
