"""From fields to the sketches that suit them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sketchd.cli.init.fields import Field, Role

_MOST = {"key": 3, "category": 3, "amount": 2, "address": 2}
_MAX_DECIMALS = 6
_DEFAULT_BITS = 32
_SPARE_BITS = 8  # a sample does not hold the largest value that will come


class Advice(NamedTuple):
    name: str
    remark: str
    settings: dict[str, Any]


def advise(fields: Sequence[Field], deletes: bool) -> Iterator[Advice]:
    """With `deletes`, only sketches that can take a row out."""

    def having(*roles: Role) -> list[Field]:
        return [field for field in fields if field.role in roles]

    categories = _without_twins(having("category"))[: _MOST["category"]]
    keys = (_without_twins(having("key")) or having("unique")[:1])[: _MOST["key"]]
    for field in [*keys, *categories]:
        listing = "count_min" if deletes else "misra_gries"
        yield _advice("top", field, f"The commonest values of {field.path}: {field.describe()}", listing)
        if field in keys and deletes:
            yield _advice("live", field, "How many are live, and a sample of them", "l0_sampler")
        elif field in keys:
            yield _advice("distinct", field, f"How many values {field.path} has", "hyperloglog")
    for main in keys[:1]:
        yield _advice("skew", main, f"F2 of {main.path}, which rises as a few values take over", "ams")
        remark = f"The values of {main.path} that rose or fell most against the five minutes before"
        yield _advice("trending", main, remark, "count_sketch", epsilon=0.1, window="5m")
        for group in [field for field in categories if "[]" not in field.path and not deletes][:1]:
            remark = f"Distinct values of {main.path} for each {group.path}"
            settings = {"type": "hyperloglog", "key": main.path, "group_by": group.path}
            yield Advice(f"distinct_{_slug(main)}_by_{_slug(group)}", remark, settings | _where(main, group))
    for field in having("ipv4", "ipv6")[: _MOST["address"]]:
        remark = f"Heavy addresses and networks in {field.path}"
        yield _advice("networks", field, remark, "dyadic", domain=field.role, phi=0.01)
    amounts = [(field, size) for field in having("amount") if (size := _size(field)) is not None]
    amounts.sort(key=lambda amount: -len(amount[0].counts))
    for field, size in amounts[: _MOST["amount"]]:
        remark = (
            f"Quantiles and ranges of {field.path}, sampled from {min(field.numbers)} to {max(field.numbers)}"
        )
        yield _advice("spread", field, remark, "dyadic", **size)


def advise_on_record_keys(keys: Field) -> Iterator[Advice]:
    for name, remark, kind in (
        (
            "hot_keys",
            "The hottest record keys" + (f": {keys.describe()}" if keys.values else ""),
            "misra_gries",
        ),
        ("distinct_keys", "How many there are", "hyperloglog"),
        ("skew", "Their F2, which rises as a few keys take over", "ams"),
    ):
        yield _advice("", keys, remark, kind)._replace(name=name)


def _without_twins(fields: list[Field]) -> list[Field]:
    """A code and its name split the records alike, and one of them is enough."""
    first: dict[tuple[int, ...], Field] = {}
    for field in fields:
        numbers: dict[str, int] = {}
        first.setdefault(tuple(numbers.setdefault(str(value), len(numbers)) for value in field.values), field)
    return list(first.values())


def _advice(what: str, field: Field, remark: str, kind: str, **more: Any) -> Advice:
    return Advice(f"{what}_{_slug(field)}", remark, {"type": kind, "key": field.path, **more} | _where(field))


def _where(*fields: Field) -> dict[str, Any]:
    """Records that lack an optional field are left out, so that they are not reported as faults."""
    optional = {field.path: {"exists": "true"} for field in fields if field.presence < 1}
    return {"where": optional} if optional else {}


def _slug(field: Field) -> str:
    return "_".join(field.words)[:40] or "field"


def _size(field: Field) -> dict[str, int] | None:
    """The settings of a `dyadic` that holds such numbers, if one can."""
    decimals = max(len(text.partition(".")[2]) for text in field.counts)
    bits = int(max(map(abs, field.numbers)) * 10 ** min(decimals, _MAX_DECIMALS)).bit_length() + _SPARE_BITS
    if decimals > _MAX_DECIMALS or bits > 64:
        return None
    size = {"bits": bits if bits > _DEFAULT_BITS else 0, "decimals": decimals}
    return {name: value for name, value in size.items() if value}
