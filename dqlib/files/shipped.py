"""The files that travel with the package, in a checkout and in an installed wheel alike."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def checkout() -> Path | None:
    return PACKAGE.parent if (PACKAGE.parent / "run_all.sh").exists() else None


def shipped(name: str) -> Path:
    """The file or folder with this path in the checkout."""
    return (checkout() or PACKAGE / "_shipped") / name
