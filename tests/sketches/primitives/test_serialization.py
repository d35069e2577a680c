import msgspec
import pytest

from sketchd.sketches.errors import StoredBytesError
from sketchd.sketches.primitives.serialization import seal, unseal


def test_a_map_as_the_key_of_a_map_is_damage():
    """msgspec 0.19 raises TypeError for it."""
    with pytest.raises(StoredBytesError, match="damaged"):
        unseal(seal(msgspec.Raw(b"\x81\x80\x00")))
