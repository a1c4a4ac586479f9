"""Zstandard compression of long JSON, such as a pool of samples."""

LONG = 2**17  # bytes; shorter text is left as it is
_MAGIC = b"\x28\xb5\x2f\xfd"  # the start of a Zstandard frame, and of no JSON


def compress(text: bytes) -> bytes:
    """Return the text compressed if it is `LONG`, and otherwise unchanged."""
    if len(text) < LONG:
        return text
    import pyarrow as pa  # a command that only reads need not wait for it

    return pa.compress(text, "zstd", asbytes=True)


def expand(value: bytes) -> bytes:
    """Return the text that `compress` was given."""
    if not value.startswith(_MAGIC):
        return value
    import pyarrow as pa

    return pa.input_stream(pa.py_buffer(value), "zstd").read()
