"""Writes that a reader sees whole or not at all, even after a power cut."""

import json
import os
import secrets
from pathlib import Path
from typing import Any

UNFINISHED = ".unfinished-"


def unfinished(path: Path) -> Path:
    return path.with_name(f"{UNFINISHED}{secrets.token_hex(4)}-{path.name}")


def write_json(path: Path, content: Any) -> None:
    draft = unfinished(path)
    try:
        draft.write_text(json.dumps(content, indent=1), encoding="utf-8")
        _sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or cut short."""
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    return content


def move_into_place(draft: Path, folder: Path) -> None:
    for path in (*draft.rglob("*"), draft):
        _sync(path)
    draft.rename(folder)
    _sync(folder.parent)


def point(link: Path, target: Path) -> None:
    draft = unfinished(link)
    draft.symlink_to(target.relative_to(link.parent))
    draft.replace(link)
    _sync(link.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
