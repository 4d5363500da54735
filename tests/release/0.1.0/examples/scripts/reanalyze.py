"""What would the published method have said of a stored run? python reanalyze.py RUN"""

import sys

import daclab

if __name__ == "__main__":
    measured = daclab.load(sys.argv[1])
    levels_dbc = {harmonic.number: harmonic.measured_dbc for harmonic in measured.harmonics}
    published = daclab.reconstruct(levels_dbc, measured.bits, published=True)
    difference = daclab.compare(measured, published).differences[0]
    print(f"The published curve is off by {difference.inl_rms_lsb:.2f} LSB rms")
