"""A real nginx on loopback, and clients that count the bytes of each reply on the wire."""

import contextlib
import os
import random
import socket
import ssl
import subprocess
import time
from collections import Counter

import h2.connection
import h2.events
import h2.settings

from tests.trace.runs import program

LOOPBACK = "127.0.0.1"
TYPES = {"html": "text/html", "gif": "image/gif", "jpg": "image/jpeg", "txt": "text/plain"}
OTHER_TYPE = "application/octet-stream"
WINDOW = 2**30

FILLER = """
map $sent_http_content_type $filler {
    text/html  xxxxxxxxxxxxxxxx;
    image/gif  xxxxxxxxxxxxxxxx;
    image/jpeg xxxxxxxxxxxxxxx;
    text/plain xxxxxxxxxxxxxxx;
    default    x;
}
add_header X-Filler $filler;
"""
"""Lines for the `http` block that make all headers as long as that of `OTHER_TYPE`."""

CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    uwsgi_temp_path temp;
    scgi_temp_path temp;
    types {{ {types} }}
    default_type {other_type};
    keepalive_requests 1000000;
    ssl_protocols TLSv1.2 TLSv1.3;
    ssl_certificate certificate.pem;
    ssl_certificate_key key.pem;
    root files;
    {http}
    server {{
        listen {address} ssl http2;
        server_name localhost;
        {server}
    }}
}}
"""


def free_port():
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]


def write_files(folder, sizes, padded=int):
    """Random files, by name, in the folder that nginx serves. Zeros fill each to `padded(size)`."""
    draws = random.Random(1)
    (folder / "files").mkdir(parents=True, exist_ok=True)
    for name, size in sizes.items():
        with (folder / "files" / name).open("wb") as file:
            file.write(draws.randbytes(size))
            file.truncate(padded(size))
        os.utime(folder / "files" / name, (10**9, 10**9))


@contextlib.contextmanager
def serving(folder, server="", http=""):
    """Yields the port. `server` and `http` are lines for those blocks, and may name ADDRESS."""
    if not (folder / "key.pem").exists():
        request = "req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout key.pem"
        command = [program("openssl"), *request.split(), "-out", "certificate.pem"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    port = free_port()
    address = f"{LOOPBACK}:{port}"
    text = CONFIGURATION.format(
        types=" ".join(f"{kind} {suffix};" for suffix, kind in TYPES.items()),
        other_type=OTHER_TYPE,
        address=address,
        server=server,
        http=http.replace("ADDRESS", address),
    )
    (folder / "main.conf").write_text(text)
    errors = folder / "errors.log"
    nginx = program("nginx", "/usr/sbin/nginx")
    command = [nginx, "-p", folder, "-c", folder / "main.conf", "-e", errors]
    process = subprocess.Popen(command)
    try:
        while not _listens(port):
            assert process.poll() is None, errors.read_text()
            time.sleep(0.01)
        yield port
    finally:
        process.kill()
        process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class Tls:
    """One connection. `received` counts what an eavesdropper sees: records, still encrypted."""

    def __init__(self, port, protocol, newest=ssl.TLSVersion.TLSv1_3):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.maximum_version = newest
        context.set_alpn_protocols([protocol])
        self.received = 0
        self._incoming = ssl.MemoryBIO()
        self._outgoing = ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname="localhost")
        self._socket = socket.create_connection((LOOPBACK, port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self._retry(self._tls.do_handshake)
        except ssl.SSLError:
            self.close()
            raise
        assert self._tls.selected_alpn_protocol() == protocol

    def send(self, data):
        self._tls.write(data)
        self._socket.sendall(self._outgoing.read())

    def read(self):
        data = self._retry(lambda: self._tls.read(2**16))
        assert data, "nginx closed the connection"
        return data

    def close(self):
        self._socket.close()

    def _retry(self, step):
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                self._socket.sendall(self._outgoing.read())
                data = self._socket.recv(2**20)
                assert data, "nginx closed the connection"
                self.received += len(data)
                self._incoming.write(data)


class Http1(Tls):
    def __init__(self, port, **options):
        super().__init__(port, "http/1.1", **options)

    def get(self, name):
        """Reads the whole reply, and returns its header."""
        request = f"GET /{name} HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n\r\n"
        self.send(request.encode())
        reply = bytearray()
        while b"\r\n\r\n" not in reply:
            reply += self.read()
        status, *lines = reply[: reply.index(b"\r\n\r\n")].decode().split("\r\n")
        assert status == "HTTP/1.1 200 OK"
        header = dict(line.lower().split(": ", 1) for line in lines)
        if "content-length" in header:
            missing = reply.index(b"\r\n\r\n") + 4 + int(header["content-length"]) - len(reply)
            while missing:
                missing -= len(self.read())
        else:
            while not reply.endswith(b"\r\n0\r\n\r\n"):
                reply += self.read()
        return header


class Http2(Tls):
    def __init__(self, port):
        super().__init__(port, "h2")
        self._http = h2.connection.H2Connection()
        self._http.initiate_connection()
        self._http.update_settings({h2.settings.SettingCodes.INITIAL_WINDOW_SIZE: WINDOW})
        self._http.increment_flow_control_window(WINDOW)

    def get(self, name):
        stream = self._http.get_next_available_stream_id()
        request = {":method": "GET", ":scheme": "https", ":authority": "localhost"}
        self._http.send_headers(stream, [*request.items(), (":path", f"/{name}")], end_stream=True)
        self.send(self._http.data_to_send())
        while True:
            for event in self._http.receive_data(self.read()):
                if isinstance(event, h2.events.ResponseReceived):
                    assert dict(event.headers)[b":status"] == b"200"
                elif isinstance(event, h2.events.StreamEnded):
                    return


def replay(port, names, client=Http1):
    """The bytes on the wire for each request, one after another on one connection."""
    with contextlib.closing(client(port)) as connection:
        connection.get(names[0])  # the handshake's last records come with the first reply
        lengths = []
        for name in names:
            before = connection.received
            connection.get(name)
            lengths.append(connection.received - before)
    return lengths


def share_named(names, lengths):
    """By someone who guesses, for each length, the file that has it most often."""
    most = Counter()
    for (_, length), count in Counter(zip(names, lengths, strict=True)).items():
        most[length] = max(most[length], count)
    return most.total() / len(names)
