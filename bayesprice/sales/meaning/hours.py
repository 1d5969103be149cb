"""Drops minutes and seconds from a column of times, which leaves few distinct texts to read."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import Cells, local_times, matches
from bayesprice.sales.groups import in_parallel

SAMPLE_ROWS = 1000
ISO_TIME = r"^\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:[\d.]+)? ?(Z|[-+][\d:]+)?$"
ISO_HOUR = r"^(\d{4}-\d\d-\d\d[ T]\d\d:)?$"
MINUTES = r":\d\d(:\d\d([.,]\d+)?)?"


def to_the_hour(cells: Cells) -> Cells:
    """The time stays local, as written."""
    values = local_times(cells.values)
    if pa.types.is_timestamp(values.type):
        return Cells(pa.chunked_array(in_parallel(_from_timestamps, values.chunks), pa.timestamp("s")))
    if cells.is_encoded or not cells.is_text:
        return cells
    sample = values[:SAMPLE_ROWS].fill_null("").combine_chunks()
    if not matches(sample, ":").any():
        return cells
    shorten = _from_iso_texts if matches(sample, ISO_TIME).all() else _from_texts
    chunks = in_parallel(lambda chunk: shorten(chunk.cast(pa.string()).fill_null("")), values.chunks)
    return Cells(pa.chunked_array(chunks), cells.numbers)


def _from_timestamps(times: pa.Array) -> pa.Array:
    hours = times.to_numpy(zero_copy_only=False).astype("datetime64[h]")
    return pa.array(hours.view(np.int64) * 3600, pa.timestamp("s"), mask=np.isnat(hours))


def _from_iso_texts(texts: pa.Array) -> pa.Array:
    """Cutting is several times faster than a pattern, and safe unless AM or PM is cut off."""
    starts = pc.binary_slice(texts.view(pa.binary()), 0, len("2024-01-31 09:")).dictionary_encode()
    if not matches(starts.dictionary, ISO_HOUR).all() or any(
        pc.any(pc.ends_with(texts, end)).as_py() for end in "Mm"
    ):
        return _from_texts(texts)
    hours = pc.replace_substring(starts.dictionary.cast(pa.string()), ":", ":00")
    return pa.DictionaryArray.from_arrays(starts.indices, hours)


def _from_texts(texts: pa.Array) -> pa.Array:
    """The lines of an order share a time, which the pattern need see only once."""
    times = texts.dictionary_encode()
    hours = pc.replace_substring_regex(times.dictionary, MINUTES, ":00", max_replacements=1)
    return hours.dictionary_encode().take(times.indices)
