"""A computer with all that risctl talks to: two senders of CSI, a probe responder and a RIS on TCP."""

import socket
import sys
import threading
import time

import zmq

import risctl
from controller import message
from controller.frames import Estimate
from drivers.link import Link
from sim.bench import emulate
from tests.support import lab_config, random_csi

CSI, PROBES, BOARD, BOUND = 5001, 5002, 5003, 5004


def answer_probes():
    replies = zmq.Context.instance().socket(zmq.REP)
    replies.bind(f"tcp://*:{PROBES}")
    while request := replies.recv_json():  # it cannot see the boards; a falling level keeps searches coming
        replies.send_json({"power_db": -40 - 0.2 * request["probe"]})


def relay(port):
    board, listener = Link(port, 115200, 1.0), socket.create_server(("", BOARD))
    while True:
        with listener.accept()[0] as host:
            while command := host.recv(4096):
                board.write(command)
                host.sendall(board.read(time.monotonic() + 0.05))


def main(controller):
    with emulate(lab_config()) as bench, risctl.Publisher(f"tcp://*:{CSI}") as publisher:
        threading.Thread(target=answer_probes, daemon=True).start()
        threading.Thread(target=relay, args=(bench.boards["ris"].port,), daemon=True).start()
        connecting = zmq.Context.instance().socket(zmq.PUB)
        connecting.connect(f"tcp://{controller}:{BOUND}")
        print("up", flush=True)
        while True:
            seq = publisher.send(**random_csi())
            connecting.send_multipart(message.encode(Estimate(seq, random_csi())))
            time.sleep(0.1)


if __name__ == "__main__":
    main(sys.argv[1])
