"""Plays a 16-bit WAV file through wavepiped, with Python's standard library alone.

Run: python3 examples/client.py SOCKET FILE.wav    ("wavepipe status" shows the socket)
"""
import json, socket, struct, sys, wave

HELLO, ERROR, OPEN, AUDIO, END, STATE, CLOSED = 1, 3, 6, 7, 8, 9, 10

connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
incoming = connection.makefile("rb")


def send(kind, stream, payload=b""):
    data = json.dumps(payload).encode() if isinstance(payload, dict) else payload
    connection.sendall(struct.pack("<III", len(data), kind, stream) + data)


def receive():
    length, kind, _ = struct.unpack("<III", incoming.read(12))
    payload = incoming.read(length)
    fields = json.loads(payload) if kind in (ERROR, STATE, CLOSED) else {}
    if kind == ERROR or "error" in fields:
        sys.exit(fields.get("error", fields)["message"])
    if kind == CLOSED:
        print(f"{fields['reason']}: {fields['frames']} frames heard")
        sys.exit()
    return fields


with wave.open(sys.argv[2]) as file:
    form = {"rate": file.getframerate(), "channels": file.getnchannels(), "encoding": "s16le"}
    connection.sendall(b"WPIP")
    send(HELLO, 0, {"version": 1})
    send(OPEN, 1, {"format": form, "name": "client.py"})
    sent = credit = 0
    while block := file.readframes(1024):
        while sent + len(block) > credit:
            credit = receive().get("credit", credit)
        send(AUDIO, 1, block)
        sent += len(block)

send(END, 1)
while True:
    receive()
