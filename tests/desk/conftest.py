import shutil
import subprocess
from contextlib import ExitStack
from functools import cache
from itertools import count
from pathlib import Path

import pytest

from daclab.config.examples import example_path
from desk.peers import Cable
from release.user import blank_pictures

HERE = Path(__file__).parent
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with blank_pictures():
        yield


@pytest.fixture
def plug_in(tmp_path):
    """Start a program behind a serial port. `{events}` among its arguments names its log."""
    numbers = count()
    with ExitStack() as stack:

        def start(*argv, **environment):
            path = tmp_path / f"events-{next(numbers)}"
            cable = Cable([path if a == "{events}" else a for a in argv], path, **environment)
            stack.callback(cable.close)
            return cable

        yield start


@pytest.fixture
def micropython(plug_in):
    """Start the real interpreter, with stand-ins for a board's hardware."""
    pytest.importorskip("mpremote")
    if not shutil.which("micropython"):
        pytest.skip("micropython is not installed")
    path = str(HERE / "stand_ins")
    return lambda *words: plug_in("micropython", *words, MICROPYPATH=path)


@pytest.fixture(scope="session")
def compile_sketch(tmp_path_factory):
    if not (shutil.which("avr-gcc") and ARDUINO.is_dir() and Path("/usr/include/simavr").is_dir()):
        pytest.skip("gcc-avr, arduino-core-avr or libsimavr-dev is not installed")
    folder = tmp_path_factory.mktemp("uno")
    core, wire = ARDUINO / "cores/arduino", ARDUINO / "libraries/Wire/src"
    avr = ["avr-gcc", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO_ARCH_AVR", "-Os"]
    avr += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
    avr += [f"-I{path}" for path in (core, wire, ARDUINO / "variants/standard")]
    cpp = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]

    def call(*words):
        subprocess.run(words, cwd=folder, check=True)

    call("gcc", "-O2", "-I/usr/include/simavr", HERE / "uno.c", "-lsimavr", "-o", "uno")
    c_files = ("hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c")
    call(*avr, "-c", *(core / name for name in c_files), wire / "utility/twi.c")
    cpp_files = ("main.cpp", "abi.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp")
    call(*avr, *cpp, "-c", *(core / name for name in cpp_files), wire / "Wire.cpp")

    @cache
    def build(kind):
        sketch = ["-x", "c++", example_path("daclab_dac.ino"), f"-DOUTPUT_KIND={kind}"]
        call(*avr, *cpp, "-Wall", "-Werror", *folder.glob("*.o"), *sketch, "-o", kind)
        return folder / "uno", folder / kind

    return build


@pytest.fixture
def uno(compile_sketch, plug_in):
    """Start the shipped sketch, for one kind of output, on an emulated Arduino Uno."""
    return lambda kind="MCP4725": plug_in(*compile_sketch(kind), "{events}")
