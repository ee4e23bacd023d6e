"""The worked studies that ship with the package."""

from pathlib import Path

FOLDER = Path(__file__).parent.parent / "data" / "studies"


def shipped_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
