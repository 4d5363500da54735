"""`daclab reconstruct`: the curve from a file that was measured elsewhere."""

import argparse
from pathlib import Path

from daclab.cli.terminal import print_result
from daclab.reconstruction import reconstruct
from daclab.units import hertz, parse_quantity


def decibels(text: str) -> float:
    return parse_quantity(text.lower().removesuffix("fs").removesuffix("c"), "dB")


def volts(text: str) -> float:
    return parse_quantity(text, "V")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="code,volts rows, a capture, a harmonic table or a trace")
    add("--bits", type=int, required=True, metavar="N", help="the DAC's width")
    add("--channel", metavar="C", help="a heading, or a number from 1 among the file's channels")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add = parser.add_argument_group("for a sine").add_argument
    add("--fundamental", type=hertz, metavar="HZ", help="the tone, if it is not the highest peak")
    add("--sample-rate", type=hertz, metavar="HZ", help="the DAC's rate, for its hold and aliases")
    add("--level-dbfs", type=decibels, metavar="DB", help="the sine's level; 0 is full scale")
    add("--published", action="store_true", help="follow the article's algorithm to the letter")
    add = parser.add_argument_group("for code,volts rows").add_argument
    add("--range-v", type=volts, nargs=2, metavar="V", help="the end codes' nominal volts")
    add("--noise-v", type=volts, metavar="V", help="the rms noise of one reading")
    add = parser.add_argument_group("for a ramp").add_argument
    add("--distortion-dbc", type=decibels, metavar="DB", help="the digitizer's own distortion")


def run(args: argparse.Namespace) -> int:
    result = reconstruct(
        args.file,
        args.bits,
        fundamental_hz=args.fundamental,
        sample_rate_hz=args.sample_rate,
        channel=args.channel,
        level_dbfs=args.level_dbfs,
        published=args.published,
        range_v=args.range_v,
        noise_v=args.noise_v,
        distortion_dbc=args.distortion_dbc,
        out=args.out,
    )
    print_result(result)
    return 0
