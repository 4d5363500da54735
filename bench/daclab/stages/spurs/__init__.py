"""SFDR, noise and intermodulation at one frequency."""
