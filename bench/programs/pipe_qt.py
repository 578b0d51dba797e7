"""`pipe_qt.py ROLE PATH`: the same flood as pipe.mjs, over a QLocalSocket."""
import json
import sys
import time

from PyQt6.QtCore import QCoreApplication
from PyQt6.QtNetwork import QLocalServer, QLocalSocket

BLOCK = b"\1" * 4608
BLOCKS = 400_000
role, path = sys.argv[1:]
app = QCoreApplication([])

if role == "read":
    server = QLocalServer()
    server.listen(path)
    print(json.dumps({"isReady": True}), flush=True)
    server.waitForNewConnection(-1)
    socket = server.nextPendingConnection()
    socket.waitForReadyRead(-1)
    started, total = time.monotonic(), 0
    while total < BLOCKS * len(BLOCK) and (socket.bytesAvailable() or socket.waitForReadyRead(-1)):
        total += len(socket.readAll())
    print(json.dumps({"speed": total / 1e6 / (time.monotonic() - started)}))
else:
    socket = QLocalSocket()
    socket.connectToServer(path)
    socket.waitForConnected(-1)
    for sent in range(1, BLOCKS + 1):
        socket.write(BLOCK)
        while sent % 32 == 0 and socket.bytesToWrite():
            socket.waitForBytesWritten(-1)
