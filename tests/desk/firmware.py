"""A board with a 6-bit DAC and a voltmeter. Its arguments are habits: echo, mute and chatty."""

import os
import sys

habits, code = sys.argv[1:], 0


def say(text):
    os.write(1, text.encode("latin-1"))


say("\xe0\x8c\xff boot ROM, rst:0x1 (POWERON)\r\nDAC demo v1.2\r\n")
for line in iter(sys.stdin.readline, ""):
    with open(os.environ["EVENTS"], "a") as log:  # noqa: PTH123
        log.write(f'"{line.strip()}"\n')
    word, _, argument = line.strip().partition(" ")
    reply = "unknown command"
    if word == "DAC":
        code, reply = int(argument, 16), "" if "mute" in habits else "done"
        reply = f"writing {code} to the chip\r\n" * ("chatty" in habits) + reply
    elif word == "VAL1?":
        reply = f"CH1: {0.1 + (code + 8 * code * (63 - code) / 63**2) / 32:+.7E} VDC"
    say(f"{line.strip()}\r\n" * ("echo" in habits) + f"{reply}\r\n" * bool(reply))
    say("> " * ("echo" in habits))
