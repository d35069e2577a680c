"""`${VAR}`, `${VAR:-default}` and `${file:PATH}` in values. `$${` is a literal `${`.

They are replaced after the YAML is parsed, so a value may hold any character and cannot add a setting.
"""

import os
import re
from pathlib import Path

from sketchd.config.limits import MAX_SECRET_BYTES

REFERENCE = re.compile(r"\$\{(?:file:([^{}\n]+)|([A-Za-z_][A-Za-z0-9_]*)(?::-([^{}\n]*))?)\}")
_ANY = re.compile(rf"{REFERENCE.pattern}|\$?\$\{{")


def expand(text: str, directory: Path) -> str:
    """Raises ValueError, which never shows a value."""

    def replacement(found: re.Match[str]) -> str:
        file, name, default = found.groups()
        if file:
            return _contents(directory / file)
        if not name:
            if found[0] == "$${":
                return "${"
            raise ValueError(
                'cannot read what follows "${"; write ${VAR}, ${VAR:-default}, ${file:PATH}, '
                'or $${ for a literal "${"'
            )
        if default is not None:
            return os.environ.get(name) or default
        if name not in os.environ:
            raise ValueError(
                f"the environment variable {name} is not set; set it or write ${{{name}:-default}}"
            )
        return os.environ[name]

    return _ANY.sub(replacement, text)


def _contents(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
        if len(data) > MAX_SECRET_BYTES:
            raise ValueError(f'"{path}" is larger than {MAX_SECRET_BYTES:,} bytes')
        return data.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f'cannot read "{path}": {error.strerror}') from None
    except UnicodeDecodeError:
        raise ValueError(f'"{path}" is not UTF-8 text') from None
