"""The FastAPI application."""

from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import prometheus_client
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from ofdm_phy.models import InputError, explain
from receiver.control.access import AccessControl
from receiver.control.link import Link
from receiver.control.metrics import LinkCollector
from receiver.control.routes import build_routes
from receiver.control.rules import ConflictError, NotFoundError
from receiver.control.views import Readiness, Status
from receiver.live.pool import Pool

_PAGE = Path(__file__).parent / "page"
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'", "Cache-Control": "no-cache"}
_STATUSES: dict[type[Exception], int] = {NotFoundError: 404, ConflictError: 409}


def _refuse(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        status = 422
        detail = explain(error.errors())
    elif isinstance(error, OSError):
        status = 507
        detail = f"nothing was changed, because the state file cannot be written: {error.strerror}"
    else:
        status = _STATUSES.get(type(error), 422)
        detail = str(error)
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)


def build_app(link: Link, pool: Pool, token: str | None = None, allowed_hosts: Sequence[str] = ()) -> FastAPI:
    app = FastAPIOffline(
        title="blindlink",
        version=metadata.version("blindlink"),
        redoc_url=None,
        favicon_url="page/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},  # or it would send our address to swagger.io
    )
    app.add_middleware(AccessControl, token=token, allowed_hosts=allowed_hosts)
    for kind in (InputError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _refuse)
    app.include_router(build_routes(link, pool))
    registry = prometheus_client.CollectorRegistry()
    registry.register(LinkCollector(pool))

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return FileResponse(_PAGE / "index.html", headers=_PAGE_HEADERS)

    app.mount("/page", StaticFiles(directory=_PAGE))

    @app.get("/healthz")
    async def health() -> Status:
        return Status(status="ok")

    @app.get("/readyz", responses={503: {"model": Readiness}})
    async def readiness(response: Response) -> Readiness:
        """Ready means that every worker is running, and that the kernels which the streams start with are compiled."""
        compiled, total = pool.preparation.progress()
        status = "ready"
        if not pool.is_ready:
            response.status_code = 503
            status = "waiting for the workers" if pool.preparation.can_start else "compiling kernels"
        return Readiness(status=status, kernels_compiled=compiled, kernels_total=total)

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        return Response(prometheus_client.generate_latest(registry), media_type="text/plain; version=0.0.4")

    return app
