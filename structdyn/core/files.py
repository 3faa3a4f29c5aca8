"""Files that are either whole or absent."""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from structdyn.core.config.options import plain
from structdyn.errors import InputError, StructdynError


def user_path(name: str | Path) -> Path:
    """A path as the user typed it. As in a shell, `~new` is a plain name unless there is such a user."""
    return Path(os.path.expanduser(name))


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has written it."""
    temporary = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        temporary.unlink(missing_ok=True)  # a link of that name would lead the writing elsewhere
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def writing_output(name: str | Path) -> Iterator[Path]:
    """`writing`, for a file that the user named. Missing folders are made."""
    path = user_path(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with writing(path) as temporary:
            yield temporary
    except (OSError, StructdynError) as error:
        cause = error if isinstance(error, OSError) else error.__context__
        raise InputError(f"{name} cannot be written: {getattr(cause, 'strerror', cause)}. Choose another.") from None


def cannot_write(path: Path, error: BaseException) -> StructdynError:
    full = any(words in str(error) for words in ("No space left", "quota exceeded"))
    cause = "the disk is full (no space left)" if full else getattr(error, "strerror", None) or str(error)[:300]
    return StructdynError(
        f"Cannot write {path}: {cause}. What was saved before is whole. "
        "Make room or mend the folder, then continue with `structdyn resume`."
    )


def write_text(path: Path, text: str) -> None:
    with writing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(strict(plain(value)), indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Copy the run folder again, whole.") from None
    if not isinstance(value, dict):
        raise InputError(f"{path} is damaged. Copy the run folder again, whole.")
    return value


def strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become "inf" and null."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
