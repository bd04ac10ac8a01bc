"""`dqlib init`: copies of the notebooks to edit, and a data file to try."""

from argparse import Namespace
from pathlib import Path

from dqlib.files.shipped import example_data, shipped
from dqlib.files.write import atomically


def init(options: Namespace) -> int:
    source = shipped("notebooks")
    folder = Path(options.folder)
    for notebook in sorted([*source.glob("*.ipynb"), *source.glob("lessons/*.ipynb")]):
        _write_if_new(folder / notebook.relative_to(source), notebook.read_bytes())
    example = example_data().to_csv(index=False, lineterminator="\n")
    _write_if_new(folder / "example_data.csv", example.encode())
    return 0


def _write_if_new(target: Path, content: bytes) -> None:
    if target.exists() or target.is_symlink():
        print(f"Kept {target}, which exists")
        return
    with atomically(target) as scratch:
        scratch.write_bytes(content)
    print(f"Wrote {target}")
