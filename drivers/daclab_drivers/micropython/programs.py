"""The programs that run on the board. Each is small, since some boards have a few kilobytes free.

Every name that they leave there begins with `_dl_`. Users' values reach them only as numbers and
as pin names of letters and digits.
"""

IDENTIFY = """
import sys
try:
    import microcontroller
    _dl_id = 'circuitpython', getattr(microcontroller.cpu, 'uid', b'')
except ImportError:
    import machine
    _dl_id = 'micropython', getattr(machine, 'unique_id', bytes)()
print(_dl_id[0], sys.implementation.name, sys.platform, ''.join('%02x' % b for b in _dl_id[1]),
      '.'.join(str(n) for n in sys.implementation.version[:3]), sep=',')
"""

# CircuitPython refuses a pin that an earlier run still holds.
RELEASE = """
for _dl_each in globals().get('_dl_held', {}).values():
    _dl_each.deinit()
_dl_held = {}
def _dl_hold(key, make):
    if key not in _dl_held:
        _dl_held[key] = make()
    return _dl_held[key]
"""

_MICROPYTHON = (
    """
import machine
def _dl_out(pin, level):
    return machine.Pin(pin, machine.Pin.OUT, value=level).value
""",
    """
def _dl_i2c(bus, scl, sda):
    if scl is None:
        return machine.I2C(bus or 0)
    pins = {'scl': machine.Pin(scl), 'sda': machine.Pin(sda), 'freq': 100000}
    return machine.SoftI2C(**pins) if bus is None else machine.I2C(bus, **pins)
""",
    """
def _dl_spi(bus, sck, mosi, miso, mode):
    keys = {'baudrate': 100000, 'polarity': mode >> 1, 'phase': mode & 1}
    for name, pin in (('sck', sck), ('mosi', mosi), ('miso', miso)):
        if pin is not None:
            keys[name] = machine.Pin(pin)
    if bus is None and miso is not None:
        return machine.SoftSPI(**keys)
    return machine.SPI(bus or 0, **keys)
""",
)

_CIRCUITPYTHON = (
    """
import board, busio, digitalio
def _dl_out(pin, level):
    line = _dl_hold(pin, lambda: digitalio.DigitalInOut(getattr(board, pin)))
    line.switch_to_output(value=bool(level))
    return lambda level: setattr(line, 'value', bool(level))
""",
    """
def _dl_i2c(bus, scl, sda):
    scl, sda = scl or 'SCL', sda or 'SDA'
    i2c = _dl_hold(scl, lambda: busio.I2C(getattr(board, scl), getattr(board, sda)))
    i2c.try_lock()
    return i2c
""",
    """
def _dl_spi(bus, sck, mosi, miso, mode):
    sck, mosi = sck or 'SCK', mosi or 'MOSI'
    spi = _dl_hold(sck, lambda: busio.SPI(getattr(board, sck), MOSI=getattr(board, mosi)))
    spi.try_lock()
    spi.configure(baudrate=100000, polarity=mode >> 1, phase=mode & 1)
    return spi
""",
)

#: By firmware: the programs that give `_dl_out`, `_dl_i2c` and `_dl_spi` one meaning on both.
DIALECTS = {"micropython": _MICROPYTHON, "circuitpython": _CIRCUITPYTHON}

# Each of the next three defines `_dl_send`, which takes a chip's frame or a ladder's word.
I2C_CHIP = """
def _dl_send(frame):
    _dl_dac_bus.writeto({address}, frame)
"""

SPI_CHIP = """
_dl_select = _dl_out({cs!r}, 1)
_dl_dac_bus = _dl_spi{wiring!r}
def _dl_send(frame):
    _dl_select(0)
    try:
        _dl_dac_bus.write(frame)
    finally:
        _dl_select(1)
"""

LADDER = """
_dl_lines = [_dl_out(pin, 0) for pin in {pins!r}]
def _dl_send(word):
    for bit, line in enumerate(_dl_lines):
        line(word >> bit & 1)
"""

# The buffer may be an earlier run's. It must outlive the DMA that reads it.
HALT = """
import gc
if globals().get('_dl_buffer') is not None:
    _dl_dac.deinit()
_dl_buffer = None
gc.collect()
"""

BUFFER = """
import array, binascii
def _dl_fill(start, text):
    data = binascii.a2b_base64(text)
    for index in range(len(data) // 2):
        _dl_buffer[start + index] = data[2 * index] | data[2 * index + 1] << 8
"""

# Register 1 is the configuration, whose top bit is set again once register 0 holds the result.
ADS1115 = """
def _dl_register(number):
    data = bytearray(2)
    _dl_adc_bus.writeto({address}, bytes([number]))
    _dl_adc_bus.readfrom_into({address}, data)
    return data[0] << 8 | data[1]
def _dl_convert():
    _dl_adc_bus.writeto({address}, {start!r})
    for _ in range(5000):
        if _dl_register(1) & 0x8000:
            return (_dl_register(0) ^ 0x8000) - 0x8000
    raise OSError('the ADS1115 does not finish a conversion')
"""
