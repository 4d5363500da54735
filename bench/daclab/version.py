"""The version, where any layer can import it."""

VERSION = "0.3.0"
