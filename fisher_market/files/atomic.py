"""Writing a file so that a reader, or a crash, finds the old content or the new and never a part."""

import errno
import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

from fisher_market.files.content import label_of
from market_core.errors import InputError, SystemFailure

_USERS_CHOICE = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.EACCES, errno.EPERM, errno.EROFS)


def write_files(contents: Mapping[Path, Iterable[str]]) -> None:
    """Write each file's pieces as UTF-8. None is replaced until all are safely on disk."""
    from market_wire.platforms import replace_file, sync  # `solve` needs no package but the core

    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, pieces in contents.items():
            if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
                with path.open("w", encoding="utf-8", newline="") as file:
                    file.writelines(pieces)
                continue
            staged[path] = path.resolve().with_name(f".{os.urandom(8).hex()}.part")
            with staged[path].open("x", encoding="utf-8", newline="") as file:
                if path.exists():
                    staged[path].chmod(stat.S_IMODE(path.stat().st_mode))
                file.writelines(pieces)
                sync(file)
        for path, part in staged.items():
            replace_file(part, path.resolve())
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        for part in filter(os.path.exists, staged.values()):
            if not os.access(part, os.W_OK):  # Windows removes no read-only file
                part.chmod(stat.S_IWUSR)
            part.unlink()


def unwritable(path: Path, error: OSError) -> Exception:
    """A path that was badly chosen is bad input; a full or failing disk is not."""
    kind = InputError if error.errno in (*_USERS_CHOICE, errno.ENAMETOOLONG) else SystemFailure
    return kind(f"{label_of(path)}: cannot be written: {error.strerror or error}")
