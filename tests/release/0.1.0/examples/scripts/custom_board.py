"""Measure your own board with your own analyzer: python custom_board.py OUT

Two small classes are all that daclab needs. Here they drive a toy DAC, so that the script runs
anywhere; put your board's and your analyzer's calls in their place.
"""

import sys

import numpy as np

import daclab
from daclab_drivers import Analyzer, Source

BITS = 12


class ToyBoard(Source):
    def play(self, codes, sample_rate_hz):
        x = codes / (2**BITS - 1) * 2 - 1
        self.volts = 0.5 * (x + 0.001 * (1 - x**2))
        self.sample_rate_hz = sample_rate_hz

    def stop(self):
        self.volts = None


class ToyAnalyzer(Analyzer):
    def __init__(self, board):
        self.board = board
        self.random = np.random.default_rng(0)

    def measure(self, frequencies_hz):
        volts, rate_hz = self.board.volts, self.board.sample_rate_hz
        line = frequencies_hz / rate_hz * len(volts)
        nearest = np.rint(line).astype(int)
        peak_v = 2 * np.fft.rfft(volts)[nearest] / len(volts) * (abs(line - nearest) < 0.1)
        peak_v += self.random.normal(0, 1e-7, (len(line), 2)) @ [1, 1j]
        return 10 + 20 * np.log10(abs(peak_v))

    def set_attenuation(self, attenuation_db):
        """Optional. With it, daclab can tell the analyzer's harmonics from the DAC's."""


if __name__ == "__main__":
    board = ToyBoard()
    config = {"dut": {"name": "toy", "bits": BITS}, "source": {"sample_rate_hz": 10e6}}
    result = daclab.run(config, sys.argv[1], source=board, analyzer=ToyAnalyzer(board))
    print(f"INL at mid-scale: {result.inl_lsb[2 ** (BITS - 1)]:+.2f} LSB")
