"""WAV files, as a sound card or a vibration logger writes them."""

import warnings
from pathlib import Path

import numpy as np

from structdyn.errors import InputError
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.parts import with_clock
from structdyn.io.tables.table import Field, NoRows, Table


def read_wav(source: str, path: Path) -> Table:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate, samples = wavfile.read(path)
        except ValueError as error:
            if "Unknown wave file format" not in str(error):
                raise
            raise InputError(f"{source} is a compressed WAV file. Save it as plain PCM or float WAV.") from None
    if not len(samples):
        raise NoRows(f"{source} is empty: it has no samples.")
    if rate <= 0:
        raise ValueError("the sampling rate is 0")
    samples = samples.reshape(len(samples), -1)
    check_shape(source, *samples.shape)
    notes = [f"took the times, in seconds, from the sampling rate of {rate} Hz"]
    if any("EOF" in str(warning.message) for warning in caught):
        notes.append("the file is cut off; read the samples that are there")
    values = samples.astype(float)
    if samples.dtype.kind in "iu":
        full = 2.0 ** (8 * samples.itemsize - 1)
        values = values / full - (samples.dtype.kind == "u")  # 8-bit samples are centred on 128
        notes.append("scaled the samples so that the format's full range is -1 to 1")
    fields = [Field(f"ch{i}", channel, (f"col{i}",)) for i, channel in enumerate(values.T)]
    rows = np.arange(len(values))
    return with_clock(Table(source, fields, rows, "row", notes=notes), rows / rate)
