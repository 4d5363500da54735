"""`driver: micropython`: a DAC, and perhaps an ADC, on a board with stock firmware."""
