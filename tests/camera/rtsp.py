"""A network camera on loopback: H.264 over RTSP and TCP, behind a password."""

import base64
import itertools
import re
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

from tests.camera.bedroom import RATE_HZ

DESCRIPTION = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=Bed\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\n"
    "a=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\na=control:video\r\n"
)
H264 = ("-tune", "zerolatency", "-g", "10", "-f", "h264")
_SLICES = (1, 5)


class _Session(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            while request := self._request():
                if self._answer(request) == "PLAY":
                    return self._play()
        return None

    def _request(self):
        return b"".join(itertools.takewhile(bytes.strip, self.rfile)).decode()

    def _answer(self, request):
        method, url, _ = request.split(None, 2)
        self.server.urls.append(url)
        status, headers, body = "200 OK", "Session: 1", ""
        if f"Basic {self.server.sign_in}\r" not in request:
            status, headers, method = "401 Unauthorized", 'WWW-Authenticate: Basic realm="Bed"', ""
        elif method == "DESCRIBE":
            headers, body = f"Content-Length: {len(DESCRIPTION)}", DESCRIPTION
        elif method == "SETUP":
            headers += "\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1"
        number = re.search(r"CSeq: (\d+)", request)[1]
        self.wfile.write(f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{headers}\r\n\r\n{body}".encode())
        return method

    def _play(self):
        frame = 0
        for number, unit in enumerate(itertools.cycle(self.server.units)):
            ends_frame = unit[0] & 31 in _SLICES
            ticks = frame * 90_000 // RATE_HZ
            header = struct.pack(">BBHII", 128, 96 + 128 * ends_frame, number % 2**16, ticks, 1)
            self.wfile.write(struct.pack(">cBH", b"$", 0, len(header + unit)) + header + unit)
            frame += ends_frame
            if ends_frame and self.server.closing.wait(self.server.frame_s):
                return


@contextmanager
def network_camera(h264_path, sign_in, speed=1):
    """Yields the server, whose `place` is its host and port."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Session) as server:
        server.daemon_threads = True
        server.units = re.split(b"\0?\0\0\1", h264_path.read_bytes())[1:]
        server.sign_in = base64.b64encode(sign_in.encode()).decode()
        server.place = f"127.0.0.1:{server.server_address[1]}"
        server.frame_s, server.urls, server.closing = 1 / RATE_HZ / speed, [], threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
