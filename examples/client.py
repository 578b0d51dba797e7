"""Plays or records a 16-bit WAV file through wavepiped, with Python's standard library alone.

Run: python3 examples/client.py SOCKET FILE.wav            ("wavepipe status" shows the socket)
     python3 examples/client.py SOCKET OUT.wav SECONDS     records
"""
import hmac, json, os, socket, struct, sys, wave

HELLO, ERROR, OPEN, AUDIO, END, STATE, CLOSED, REQUEST, REPLY = 1, 3, 6, 7, 8, 9, 10, 11, 12
RECORD, CREDIT = 14, 16

connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
incoming = connection.makefile("rb")


def send(kind, stream, payload=b""):
    data = json.dumps(payload).encode() if isinstance(payload, dict) else payload
    connection.sendall(struct.pack("<III", len(data), kind, stream) + data)


def receive(*wanted):
    """The next message of a wanted kind. Kinds that this client does not know are skipped."""
    while True:
        length, kind, _ = struct.unpack("<III", incoming.read(12))
        payload = incoming.read(length)
        if kind in (ERROR, STATE, CLOSED, REPLY):
            payload = json.loads(payload)
            if kind == ERROR or "error" in payload:
                sys.exit(payload.get("error", payload)["message"])
        if kind in wanted:
            return kind, payload


def play(path):
    with wave.open(path) as file:
        form = {"rate": file.getframerate(), "channels": file.getnchannels(), "encoding": "s16le"}
        send(OPEN, 1, {"format": form, "name": "client.py"})
        sent = credit = 0
        while block := file.readframes(1024):
            while sent + len(block) > credit:
                kind, fields = receive(STATE, CLOSED)
                if kind == CLOSED:
                    return fields
                credit = fields["credit"]
            send(AUDIO, 1, block)
            sent += len(block)
    send(END, 1)
    return receive(CLOSED)[1]


def show_token():
    send(REQUEST, 0, {"id": 1, "op": "challenge"})
    nonce = receive(REPLY)[1]["result"]["nonce"]
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    # A player with a plain name has its socket beside the token.
    folder = os.path.join(runtime, "wavepipe") if runtime else os.path.dirname(sys.argv[1])
    with open(os.path.join(folder, "token"), "rb") as file:
        proof = hmac.new(file.read(), f"client\n\n{nonce}\nrecord".encode(), "sha256").hexdigest()
    send(REQUEST, 0, {"id": 2, "op": "prove", "proof": proof})
    receive(REPLY)


def record(path, seconds, rate=48000):
    show_token()
    form = {"rate": rate, "channels": 1, "encoding": "s16le"}
    send(RECORD, 1, {"format": form, "name": "client.py", "bufferMs": 1000})
    with wave.open(path, "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        read, wanted = 0, 2 * round(seconds * rate)
        while (message := receive(AUDIO, CLOSED))[0] == AUDIO:
            file.writeframes(message[1][: max(wanted - read, 0)])
            if read < wanted <= read + len(message[1]):
                send(REQUEST, 1, {"id": 3, "op": "stop"})
            read += len(message[1])
            send(CREDIT, 1, {"credit": read + 2 * rate})
    return message[1]


connection.sendall(b"WPIP")
send(HELLO, 0, {"version": 1})
if len(sys.argv) > 3:
    print(f"recorded; {record(sys.argv[2], float(sys.argv[3]))['lost']} frames lost")
else:
    print("{reason}: {frames} frames heard".format(**play(sys.argv[2])))
