"""The JSON that the page and other programs read, and the actions that they send."""

import msgspec
from aiohttp import web
from msgspec.structs import replace

from dispatcher.board.access import Access, is_from_another_site
from dispatcher.board.actions import Action, ConflictError, FoodPlace, handover_place, offered
from dispatcher.board.board import Board
from dispatcher.board.desk import Desk, NotSentError, Writer
from dispatcher.board.quoting import Quoting
from dispatcher.board.store import PoolCopy
from dispatcher.board.subjects import driver_json, order_json, search
from dispatcher.errors import BadRecord
from dispatcher.events.inputs import DEFAULT_ZONE
from dispatcher.zone.quotes import read_order

MOST_BODY_BYTES = 64 << 10

_decode_action = msgspec.json.Decoder(Action).decode


class Api:
    def __init__(self, board: Board, access: Access, write: Writer | None) -> None:
        self._board, self._access = board, access
        self._desk = Desk(board, write) if write and board.config.board.board_actions else None
        self.quoting = Quoting(board)

    async def zones(self, _: web.Request) -> web.Response:
        return _json(self._board.zones())

    async def search(self, request: web.Request) -> web.Response:
        self._check_has_read()
        return _json(search(self._board.store, request.query.get("text", "")))

    async def overview(self, request: web.Request) -> web.Response:
        pool, zone = self._pools(request)[0], _named(request, "zone") or None
        if zone == pool.name and zone not in self._board.store.zones_of(pool) and "pool" not in request.query:
            zone = None
        return _json(msgspec.Raw(self._board.overview(pool, zone)))

    async def subject(self, request: web.Request) -> web.Response:
        """Any zone of a pool leads to all of its orders and drivers, since a driver may have crossed a border."""
        board, pools = self._board, self._pools(request)
        subject, subject_id = request.match_info["subject"], _named(request, "id")
        for pool in pools:
            if subject == "order" and subject_id in pool.orders:
                content = order_json(board.store, pool, pool.orders[subject_id], board.alerts(pool))
                return _json(content | board.condition(pool))
            if subject == "driver" and subject_id in pool.drivers:
                driver, status = pool.drivers[subject_id], board.statuses(pool)[subject_id]
                content = driver_json(board.store, pool, driver, status, board.alerts(pool))
                return _json(content | board.condition(pool))
        raise self._error(web.HTTPNotFound, f"There is no such {subject} here, or it has been forgotten.", pools[0])

    async def quote(self, request: web.Request) -> web.Response:
        zone = request.match_info["zone"]
        try:
            order = read_order(await request.read())
            if order.zone not in (zone, DEFAULT_ZONE):
                raise self._error(web.HTTPBadRequest, f"The order's zone is {order.zone!r}, and the path's {zone!r}.")
            pool = self._pools(request)[0]
            if self.quoting.is_full:
                raise self._error(web.HTTPServiceUnavailable, "Too many quotes are waiting.", pool)
            quote = await self.quoting.quote(pool, replace(order, zone=zone))
        except web.HTTPRequestEntityTooLarge:
            return _json({"error": f"The order is over {MOST_BODY_BYTES} bytes."}, 413)
        except BadRecord as error:
            return _json({"error": error.detail, "cause": error.cause}, 400)
        stale = self._board.why_stale(pool)
        return _json({**quote, "stale": stale} if stale else quote)

    async def suggestions(self, request: web.Request) -> web.Response:
        order_id = _named(request, "id")
        pool = self._pool_with(request, order_id)
        if (state := pool.orders.get(order_id)) is None or "assign" not in offered(state):
            raise self._error(web.HTTPNotFound, "There is no such order that a driver could take.", pool)
        if self.quoting.is_full:
            raise self._error(web.HTTPServiceUnavailable, "Too many quotes are waiting.", pool)
        try:
            place = handover_place(pool, state, msgspec.convert(request.query.get("food") or None, FoodPlace | None))
        except (ConflictError, msgspec.ValidationError) as error:
            raise self._error(web.HTTPBadRequest, str(error), pool) from None
        return _json({"drivers": await self.quoting.suggest(pool, state, place), "stale": self._board.why_stale(pool)})

    async def actions(self, request: web.Request) -> web.Response:
        board, is_on = self._board, self._desk is not None
        operator = self._access.operator(request) if is_on else None
        return _json({"is_on": is_on, "operator": operator, "actions": board.ledger.rows(board.store)})

    async def act(self, request: web.Request) -> web.Response:
        if self._desk is None:
            raise self._error(web.HTTPForbidden, "This board is read-only; see the setting board_actions.")
        if is_from_another_site(request):
            raise self._error(web.HTTPForbidden, "An action must come from the board's own page.")
        if (operator := self._access.operator(request)) is None:
            raise self._error(web.HTTPForbidden, "An action needs an operator's login.")
        # No form can send this type, and another site's script must first ask leave, which is never given.
        if request.content_type != "application/json":
            raise self._error(web.HTTPUnsupportedMediaType, "An action is sent as application/json.")
        try:
            action = _decode_action(await request.read())
        except (ValueError, web.HTTPRequestEntityTooLarge) as error:
            raise self._error(web.HTTPBadRequest, f"That is no action: {error}") from None
        pool = self._pool_with(request, getattr(action, "order_id", None))
        try:
            return _json(await self._desk.act(action, pool, operator), 202)
        except ConflictError as error:
            raise self._error(web.HTTPConflict, str(error), pool) from None
        except NotSentError as error:
            raise self._error(web.HTTPServiceUnavailable, f"Nothing was sent. {error}.", pool) from None

    def _pool_with(self, request: web.Request, order_id: str | None) -> PoolCopy:
        pools = self._pools(request)
        return next((pool for pool in pools if order_id in pool.orders), pools[0])

    def _pools(self, request: web.Request) -> list[PoolCopy]:
        """The one that the request names, or else those of its zone."""
        store = self._board.store
        self._check_has_read()
        if "pool" in request.query:
            if pool := store.pools.get(request.query["pool"]):
                return [pool]
            raise self._error(web.HTTPNotFound, "There is no such pool.")
        if pools := list(store.pools_with(_named(request, "zone"))):
            return pools
        raise self._error(web.HTTPNotFound, "There is no such zone.")

    def _check_has_read(self) -> None:
        if self._board.current_at is None:
            raise self._error(web.HTTPServiceUnavailable, "The board has not read the dispatcher's state yet.")

    def _error(self, status: type[web.HTTPError], message: str, pool: PoolCopy | None = None) -> web.HTTPError:
        body = msgspec.json.encode({"error": message, "stale": self._board.why_stale(pool)})
        return status(text=body.decode(), content_type="application/json")


def _named(request: web.Request, name: str) -> str:
    return request.match_info.get(name) or request.query.get(name, "")


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")
