"""The routes under /v1. Those that change the link run in threads, since checking a waveform takes a while."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Query, Response, Security
from fastapi.security import HTTPBearer

from ofdm_link.settings.stream import EstimatorChoice, Plan, StreamSettings
from ofdm_phy.waveform import Waveform
from receiver.control import rules, views
from receiver.control.link import Link
from receiver.control.rules import ConflictError, NotFoundError
from receiver.live.messages import Snapshot
from receiver.live.monitor import Monitor
from receiver.live.pool import Pool

_PLAN_POLL_S = 0.025
_SNAPSHOT_TIMEOUT_S = 2.0
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": views.Problem, "description": text}
    for status, text in {
        400: "The request cannot be read",
        401: "The token is missing or wrong",
        403: "The Host or Origin is not allowed",
        404: "No such stream",
        409: "At odds with the link as it stands",
        413: "The body is too large",
        415: "The body is not JSON",
        422: "A name or value is not valid; the reply lists the valid ones",
        503: "The worker did not answer",
        507: "The state file cannot be written",
    }.items()
}
# This only describes the token in OpenAPI. AccessControl checks it.
_TOKEN = [Security(HTTPBearer(auto_error=False, description="Needed when BLINDLINK_TOKEN is set"))]


def build_routes(link: Link, pool: Pool) -> APIRouter:
    router = APIRouter(prefix="/v1", responses=_REFUSALS)

    def view(stream: StreamSettings, changes: list[str] | None = None) -> views.StreamView:
        monitor = pool.monitor_of(stream.id)
        return views.view_stream(stream, monitor.suspensions if monitor else {}, changes, link.pending(stream.id))

    def change(
        id: str, rule: Callable[[StreamSettings], StreamSettings], chosen: Sequence[EstimatorChoice] = ()
    ) -> views.StreamView:
        """Estimators that are `chosen` get another try, if they were suspended."""
        before, after = link.change(id, rule)
        pool.reinstate(id, [choice.name for choice in chosen])
        return view(after, rules.side_effects(before, after))

    def monitor_of(id: str) -> Monitor:
        link.get(id)
        if monitor := pool.monitor_of(id):
            return monitor
        raise NotFoundError(f"stream {id!r} has just been removed")

    router.get("/estimators")(views.list_estimators)
    router.get("/waveforms")(views.list_waveforms)
    router.get("/channel-profiles")(views.list_profiles)

    @router.get("/streams")
    def list_streams() -> list[views.StreamView]:
        return [view(stream) for stream in link.streams.values()]

    @router.post("/streams", status_code=201, dependencies=_TOKEN)
    def add_stream(stream: StreamSettings) -> views.StreamView:
        return view(link.add(stream))

    @router.get("/streams/{id}")
    def get_stream(id: str) -> views.StreamView:
        return view(link.get(id))

    @router.delete("/streams/{id}", status_code=204, dependencies=_TOKEN)
    def remove_stream(id: str) -> None:
        link.remove(id)

    @router.put("/streams/{id}/estimator", dependencies=_TOKEN)
    def switch_estimator(id: str, choice: EstimatorChoice) -> views.StreamView:
        """Switch at a frame boundary. If need be, the transmitter and the emulator are moved to suit."""
        running = monitor_of(id).running
        received = (running.waveform, running.antennas) if running else None
        return change(id, lambda stream: rules.with_estimator(stream, choice, received), [choice])

    @router.put("/streams/{id}/shadows", dependencies=_TOKEN)
    def set_shadows(id: str, shadows: Annotated[list[EstimatorChoice], Body()]) -> views.StreamView:
        """Score other estimators on the same samples."""
        return change(id, lambda stream: rules.with_shadows(stream, tuple(shadows)), shadows)

    @router.put("/streams/{id}/waveform", dependencies=_TOKEN)
    def set_waveform(id: str, waveform: Waveform) -> views.StreamView:
        """If the estimator cannot run on the new waveform, that waveform's default takes over."""
        return change(id, lambda stream: rules.with_waveform(stream, waveform))

    @router.put("/streams/{id}/sync", dependencies=_TOKEN)
    def set_sync(id: str, choice: views.SyncChoice) -> views.StreamView:
        """With `blind` the receiver ignores the frames' alignment, and synchronises from the signal."""
        return change(id, lambda stream: stream.replace(sync=choice.mode))

    @router.patch("/streams/{id}/channel", dependencies=_TOKEN)
    def change_channel(id: str, patch: views.ChannelPatch) -> views.StreamView:
        changes = {name: getattr(patch, name) for name in patch.model_fields_set}
        return change(id, lambda stream: rules.with_channel(stream, changes))

    @router.get("/streams/{id}/stats")
    async def get_stats(id: str) -> views.Stats:
        return views.view_stats(link.get(id), monitor_of(id).accounts(), link.pending(id))

    @router.get("/streams/{id}/snapshot")
    async def get_snapshot(id: str) -> Snapshot:
        link.get(id)
        try:
            snapshot = await asyncio.wait_for(asyncio.wrap_future(pool.snapshot(id)), _SNAPSHOT_TIMEOUT_S)
        except TimeoutError:
            raise HTTPException(503, "the stream's worker is starting, or far behind") from None
        if snapshot is None:
            raise ConflictError("the stream has not received a burst yet")
        return snapshot

    @router.get("/plan", dependencies=_TOKEN, response_model=Plan, responses={204: {"description": "Nothing new"}})
    async def get_plan(after: str = "", wait_s: Annotated[float, Query(ge=0, le=2)] = 0) -> Response:
        """For the transmitter and the emulator: wait until ready, with a plan other than revision `after`."""
        deadline_s = time.monotonic() + wait_s
        while link.plan.revision == after or not pool.is_ready:
            if time.monotonic() >= deadline_s:
                return Response(status_code=204)
            await asyncio.sleep(_PLAN_POLL_S)
        return Response(link.plan.model_dump_json(), media_type="application/json")

    return router
