"""Name the binary formats that people have and daclab does not read, by their first bytes."""

import re
from pathlib import Path

from daclab.errors import InputError

_TO_WAV = "convert it to WAV"
_RECORD_AGAIN = "its compression alters the harmonics, so record it again as WAV"
_FROM_SCOPE = "save the waveform as CSV, on the scope or in its maker's program"
_NUMBERS = "export the numbers as CSV"
_UNPACK = "unpack it, and name the file inside"
_FORMATS = (
    (rb"(ID3.{,4096})?fLaC", "FLAC audio", _TO_WAV),
    (rb"FORM....AIF[FC]", "AIFF audio", _TO_WAV),
    (rb"caff\0", "Core Audio (CAF)", _TO_WAV),
    (rb"riff\x2e\x91", "Wave64 audio", _TO_WAV),
    (rb"wvpk", "WavPack audio", _TO_WAV),
    (rb"OggS\0", "Ogg audio", _RECORD_AGAIN),
    (rb"ID3[\x02-\x04]|\xff[\xfb\xf3\xf2]", "MP3 audio", _RECORD_AGAIN),
    (rb"\0...ftyp", "MP4 audio or video", _RECORD_AGAIN),
    (rb"..:WFM#00", "a Tektronix waveform (WFM)", _FROM_SCOPE),
    (rb":WFMP.*:CURVE? #\d", "a Tektronix waveform (ISF)", _FROM_SCOPE),
    (rb".{,32}WAVEDESC\0", "a LeCroy or Siglent waveform", _FROM_SCOPE),
    (rb"AG\d\d.{,8}\0", "a Keysight waveform (BIN)", _FROM_SCOPE),
    (rb"RG\d\d.{,8}\0", "a Rigol waveform (BIN)", _FROM_SCOPE),
    (rb"\xa5\xa5[\0\x38]\0|\x01\xff\xff\xff", "a Rigol waveform (WFM)", _FROM_SCOPE),
    (rb"<SALEAE>", "a Saleae capture", _NUMBERS),
    (rb"TDSm.{,8}\0", "LabVIEW's TDMS", _NUMBERS),
    (rb"\x89HDF\r\n", "HDF5", _NUMBERS),
    (rb"PAR1\x15", "Parquet", _NUMBERS),
    (rb"SQLite format 3\0", "an SQLite database", _NUMBERS),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", "save the array with numpy.save, or as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an old or protected Office file", "save it as xlsx or CSV"),
    (rb"%PDF-", "PDF", _NUMBERS),
    (rb"\x89PNG", "a picture (PNG)", _NUMBERS),
    (rb"\xff\xd8\xff", "a picture (JPEG)", _NUMBERS),
    (rb"GIF8[79]a", "a picture (GIF)", _NUMBERS),
    (rb"BM....\0\0\0\0", "a picture (BMP)", _NUMBERS),
    (rb"II\*\0|MM\0\*", "a picture (TIFF)", _NUMBERS),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
)


def refuse_known_binary(data: bytes, path: Path) -> None:
    for pattern, name, remedy in _FORMATS:
        if re.match(pattern, data[:8192], re.DOTALL):
            raise InputError(f"{path}: is {name}, which daclab does not read; {remedy}")
