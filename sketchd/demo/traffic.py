"""A small shop's events, as a function of a seed and the time.

Pages and users follow Zipf's law. Every 90 s a flash sale makes one page hot for 30 s, and a
scraper spread over one /24 joins in. A few records are bad, as they are in any real topic.
"""

import itertools
import random
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

TOPICS = ("clicks", "orders", "carts", "routes")
TICK_MS = 100
CLICKS_PER_TICK = 30

HOT_PAGE = "/sale/espresso-machine"
SCRAPER_NETWORK = "203.0.113"
SALE_PERIOD_MS = 90_000
SALE_LENGTH_MS = 30_000
SALE_SHARE = 0.45

_GOODS = "kettle grinder mug teapot scale filter beans carafe tamper frother jug timer".split()  # noqa: SIM905
_FINISHES = "steel glass copper black white oak mini pro travel classic".split()  # noqa: SIM905
_PRODUCTS = [f"{finish}-{good}" for finish in _FINISHES for good in _GOODS]
_PAGES = [
    *("/", "/search", "/cart", "/checkout", "/account"),
    *(f"/product/{product}" for product in _PRODUCTS),
    *(f"/review/{number}" for number in range(1000, 6000)),
]
_REGIONS = ("europe", "americas", "asia", "europe", "americas", "europe", "africa", "asia", "oceania")
_DEPOTS = [f"depot-{number}" for number in range(1, 25)]
_USERS = 50_000
_OPEN_CARTS = 400
_OPEN_ROUTES = 16


class Event(NamedTuple):
    topic: str
    key: str
    value: bytes


class _Zipf:
    """Draws ranks from 0, with a chance that falls as a power of the rank."""

    def __init__(self, source: random.Random, ranks: int, exponent: float) -> None:
        self._source = source
        self._ranks = range(ranks)
        self._cumulative = list(itertools.accumulate((rank + 1) ** -exponent for rank in self._ranks))

    def __call__(self) -> int:
        return self._source.choices(self._ranks, cum_weights=self._cumulative)[0]


class Shop:
    """Makes the events of one tick after another. The first sale begins at `sale_ms`."""

    def __init__(self, sale_ms: int, seed: int = 1) -> None:
        self._sale_ms = sale_ms
        self._random = random.Random(seed)
        self._page = _Zipf(self._random, len(_PAGES), 1.05)
        self._user = _Zipf(self._random, _USERS, 0.8)
        self._product = _Zipf(self._random, len(_PRODUCTS), 1.1)
        self._carts: deque[tuple[str, int]] = deque()
        self._routes: deque[list[str]] = deque()

    def tick(self, time_ms: int) -> Iterator[Event]:
        sale = (time_ms - self._sale_ms) % SALE_PERIOD_MS < SALE_LENGTH_MS
        for _ in range(CLICKS_PER_TICK):
            yield self._click(sale)
        for _ in range(4):
            yield self._order(sale)
        yield from self._turn_over_carts()
        if self._random.random() < 0.1:
            yield from self._turn_over_routes()
        if self._random.random() < 0.02:
            yield Event("clicks", "", b'{"page": "/cut-o')

    def _click(self, sale: bool) -> Event:
        chance = self._random.random
        hot = sale and chance() < SALE_SHARE
        user = self._random.randrange(_USERS) if hot else self._user()
        if sale and chance() < 0.3:
            address = f"{SCRAPER_NETWORK}.{self._random.randrange(256)}"
        else:
            address = f"10.{user % 251}.{user % 241}.{user % 239}"
        return _event(
            "clicks",
            f"user-{user}",
            page=HOT_PAGE if hot else _PAGES[self._page()],
            method="POST" if chance() < 0.15 else "GET",
            status=503 if chance() < (0.08 if hot else 0.02) else 200,
            bytes=self._random.randrange(300, 9000),
            latency_ms=min(4000, round(self._random.lognormvariate(5.0 if hot else 4.0, 0.7))),
            ip=address,
            region=_REGIONS[user % len(_REGIONS)],
            user={"id": user},
        )

    def _order(self, sale: bool) -> Event:
        user, rank = self._user(), self._product()
        hot = sale and self._random.random() < 0.1
        return _event(
            "orders",
            f"user-{user}",
            buyer_id=user,
            product="espresso-machine" if hot else _PRODUCTS[rank],
            amount=199.99 if hot else (1299 + rank * 3700 % 4000) / 100,
            region=_REGIONS[user % len(_REGIONS)],
        )

    def _turn_over_carts(self) -> Iterator[Event]:
        """Fills a new cart and empties the oldest, so that nearly all keys are deleted again."""
        cart, items = f"cart-{self._random.getrandbits(24):06x}", self._random.randint(1, 9)
        self._carts.append((cart, items))
        yield _event("carts", cart, cart=cart, items=items)
        if len(self._carts) > _OPEN_CARTS:
            cart, items = self._carts.popleft()
            yield _event("carts", cart, cart=cart, items=-items)

    def _turn_over_routes(self) -> Iterator[Event]:
        """Opens a delivery route and closes the oldest, so that the network splits and joins."""
        self._routes.append(self._random.sample(_DEPOTS, 2))
        changes = [(self._routes[-1], 1)]
        if len(self._routes) > _OPEN_ROUTES:
            changes.append((self._routes.popleft(), -1))
        for (start, end), change in changes:
            yield _event("routes", start, **{"from": start, "to": end, "change": change})


def _event(topic: str, key: str, /, **fields: Any) -> Event:
    return Event(topic, key, msgspec.json.encode(fields))
