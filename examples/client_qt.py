"""Plays a 16-bit WAV file through wavepiped, on a QLocalSocket and Qt's event loop.

Run: python3 examples/client_qt.py SOCKET FILE.wav    (needs PyQt6)
"""
import json, struct, sys, wave

from PyQt6.QtCore import QCoreApplication
from PyQt6.QtNetwork import QLocalSocket

HELLO, ERROR, OPEN, AUDIO, END, STATE, CLOSED = 1, 3, 6, 7, 8, 9, 10
HEAD = struct.Struct("<III")


class Producer(QLocalSocket):
    def __init__(self, path):
        super().__init__()
        self.file = wave.open(path)
        self.block = self.file.readframes(1024)
        self.sent = 0
        self.connected.connect(self.greet)
        self.readyRead.connect(self.read_messages)
        self.errorOccurred.connect(lambda: self.finish(self.errorString(), 1))

    def send(self, kind, stream, data=b""):
        self.write(HEAD.pack(len(data), kind, stream) + data)

    def greet(self):
        form = {"rate": self.file.getframerate(), "channels": self.file.getnchannels(), "encoding": "s16le"}
        self.write(b"WPIP")
        self.send(HELLO, 0, json.dumps({"version": 1}).encode())
        self.send(OPEN, 1, json.dumps({"format": form, "name": "client_qt.py"}).encode())

    def read_messages(self):
        while self.bytesAvailable() >= HEAD.size:
            length, kind, _ = HEAD.unpack(bytes(self.peek(HEAD.size)))
            if self.bytesAvailable() < HEAD.size + length:
                return
            payload = bytes(self.read(HEAD.size + length))[HEAD.size :]
            fields = json.loads(payload) if kind in (ERROR, STATE, CLOSED) else {}
            if kind == ERROR or "error" in fields:
                self.finish(fields.get("error", fields)["message"], 1)
            elif kind == CLOSED:
                self.finish(f"{fields['reason']}: {fields['frames']} frames heard", 0)
            elif kind == STATE:
                self.spend(fields["credit"])

    def spend(self, credit):
        while self.block and self.sent + len(self.block) <= credit:
            self.send(AUDIO, 1, self.block)
            self.sent += len(self.block)
            self.block = self.file.readframes(1024)
        if self.block == b"":
            self.send(END, 1)
            self.block = None

    def finish(self, message, code):
        print(message)
        QCoreApplication.exit(code)


app = QCoreApplication([])
producer = Producer(sys.argv[2])
producer.connectToServer(sys.argv[1])
sys.exit(app.exec() if producer.state() != QLocalSocket.LocalSocketState.UnconnectedState else 1)
