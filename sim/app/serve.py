"""The page, and a server that accepts requests from this machine only."""

import socket
import webbrowser
from typing import Any

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui
from starlette.responses import PlainTextResponse

from estimators.errors import InputError
from sim.app import data_tab, store_tab

_STYLE = """
.covsim-table { font-variant-numeric: tabular-nums; width: auto; }
.covsim-table td, .covsim-table th { padding-inline: .6rem; white-space: pre; }
.covsim-figure { max-width: 100%; }
.covsim-notes { color: #555; font-size: .9rem; }
"""


def build_app() -> App:
    page = ui.page_navbar(
        ui.nav_panel("Your data", data_tab.layout()),
        ui.nav_panel("Study results", store_tab.layout()),
        title="covsim",
        header=ui.head_content(ui.tags.style(_STYLE), ui.tags.link(rel="icon", href="data:,")),
    )

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        data_tab.connect(input)
        store_tab.connect(input)

    return App(page, server)


def serve(port: int, open_browser: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port}: {getattr(error, 'strerror', None) or error}") from None
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    server = uvicorn.Server(uvicorn.Config(_local_only(build_app()), log_level="warning", timeout_graceful_shutdown=2))
    print(f"covsim app: {address} (Ctrl-C stops it)", flush=True)
    if open_browser:
        webbrowser.open(address)
    try:
        server.run([listener])
    except KeyboardInterrupt:
        return


def _local_only(app: App) -> Any:
    """Refuse requests from pages that this server did not serve. Any web page can make a browser call 127.0.0.1."""

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope.get("headers", ())}
        host = headers.get("host", "")
        is_own = (
            host.split(":")[0] in ("127.0.0.1", "localhost")
            and headers.get("origin", f"http://{host}") == f"http://{host}"
        )
        if scope["type"] == "lifespan" or is_own:
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("This page can only be opened on the machine that runs it.", 403)(
                scope, receive, send
            )

    return guarded
