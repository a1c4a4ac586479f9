"""The certificate that the daemon presents."""

import ssl
from pathlib import Path

from ...config import InputError


def check_certificate(certificate: Path, key: Path | None) -> None:
    """Say what is wrong with the files before anything starts."""
    for name, path in (("tls_cert", certificate), ("tls_key", key)):
        try:
            if path:
                path.read_bytes()
        except OSError as error:
            raise InputError(f"{name}: cannot read {path}: {error.strerror}") from None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"tls_cert and tls_key: {certificate} must be a PEM certificate, and "
            f"{key or certificate} must hold its key, with no passphrase"
        ) from None
