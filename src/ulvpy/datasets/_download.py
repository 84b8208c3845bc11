"""Published files, kept in scanpy's folder for data sets."""

from __future__ import annotations

from pathlib import Path


def fetch(url: str, sha256: str) -> Path:
    """Find the file in the cache or download it, and verify it either way."""
    import pooch
    import scanpy

    path = Path(scanpy.settings.datasetdir) / url.rpartition("/")[2]
    advice = f"You can also download the file yourself and save it as {path}."
    if path.exists():
        advice = f"The file at {path} is damaged or is another file, and was left as it is. {advice}"
    try:
        pooch.retrieve(url, known_hash=f"sha256:{sha256}", fname=path.name, path=path.parent)
    except (OSError, ValueError) as error:
        # A malformed proxy address is a ValueError too, so the type alone does not show a wrong checksum.
        if sha256 in str(error):
            problem = f"The download from {url} has the wrong SHA-256 checksum, and was discarded."
        else:
            problem = (
                f"Could not download {url} ({type(error).__name__}). Check the connection and any proxy, and that "
                "scanpy.settings.datasetdir can be written to."
            )
        raise OSError(f"{problem} {advice}") from error
    return path
