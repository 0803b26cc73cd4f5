"""The Campaign page. Only this module needs Bokeh, and Dask's private dashboard classes."""

import time
from functools import partial
from typing import Any

from bokeh.events import DocumentReady
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, CustomJS, Div, HoverTool
from bokeh.plotting import figure
from distributed.dashboard.components.scheduler import BOKEH_THEME, env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

from . import dashboard_text as text

REFRESH_SECONDS = 0.5
# A page that has no news for so long says so. A driver can be busy for longer than a scheduler.
_SILENT_SCHEDULER_SECONDS = 5
_SILENT_DRIVER_SECONDS = 30
# In the browser, since a broken tunnel or a killed driver sends no last word. A silent page is
# loaded anew once its address answers again. Bokeh's own reconnection gives up after a minute, and
# brings a new document that this script does not watch.
_WATCH = """
let heard = Date.now(), is_asking = false
live.properties.tags.change.connect(() => { heard = Date.now() })
setInterval(() => {
    const [state, , is_driver_silent] = live.tags
    const is_silent = Date.now() - heard > 1000 * seconds
    const is_lost = state == "running" && (is_silent || is_driver_silent)
    live.setv({visible: !is_lost}, {sync: false})
    lost.setv({visible: is_lost}, {sync: false})
    if (is_silent && state != "complete" && !is_asking) {
        is_asking = true
        fetch(location.href, {cache: "no-store", signal: AbortSignal.timeout(10000)})
            .then(answer => answer.ok && Date.now() - heard > 1000 * seconds && location.reload())
            .catch(() => {})
            .finally(() => setTimeout(() => { is_asking = false }, 2000))
    }
}, 500)
"""


def install(scheduler: Any, dasks_own: Any, snapshot: dict[str, Any]) -> None:
    """Add the page, which shows this dict as it changes, and notes in it when it was last
    `seen`."""
    variables = template_variables(scheduler)
    variables["pages"].insert(0, "campaign")  # Dask's own pages share this menu
    pages = {"/campaign": partial(_document, snapshot)}
    page = BokehApplication(pages, scheduler, dasks_own.prefix, variables)
    scheduler.http_application.add_application(page)
    page.initialize(IOLoop.current())
    page.start()


def _curve_chart(source: Any) -> Any:
    chart = figure(
        title="Sorted f of the first 1,000 runs",
        x_range=(0, 100),
        y_range=(0, 1),
        tools="save",
        height=340,
        name="curves",
    )
    chart.multi_line("ranks", "curve", color="color", line_width=2, source=source)
    chart.add_tools(HoverTool(tooltips=[("case", "@name"), ("f", "$snap_y")]))
    chart.xaxis.axis_label = "percent of finished runs"
    chart.yaxis.axis_label = "f"
    chart.sizing_mode = "stretch_width"
    return chart


def _range_of(cases: list[dict[str, Any]]) -> tuple[float, float]:
    """Return the range of f to plot, without the highest twentieth of each case, which may be runs
    that got nowhere."""
    curves = [case["curve"] for case in cases if case["curve"]] or [[0.0]]
    low = min(c[0] for c in curves)
    high = max(c[len(c) * 19 // 20] for c in curves)
    margin = max(0.05 * (high - low), 1e-12 * abs(low)) or 1.0
    return low - margin, high + margin


def _curves(cases: list[dict[str, Any]]) -> dict[str, list[Any]]:
    curves = [case["curve"] for case in cases]
    return {
        "name": [case["name"] for case in cases],
        "color": [text.colour(index) for index in range(len(cases))],
        "curve": curves,
        "ranks": [[100 * (k + 0.5) / len(curve) for k in range(len(curve))] for curve in curves],
    }


def _document(snapshot: dict[str, Any], _scheduler: Any, extra: Any, document: Any) -> None:
    live, lost, facts, table = (
        Div(sizing_mode="stretch_width", stylesheets=[text.STYLE]) for _ in range(4)
    )
    lost.text = text.LOST
    lost.visible = False
    source = ColumnDataSource()
    chart = _curve_chart(source)
    shown = dict[str, Any]()

    def refresh() -> None:
        now = snapshot["seen"] = time.monotonic()
        live.tags = [snapshot["state"], now, now - snapshot["received"] > _SILENT_DRIVER_SECONDS]
        live.text = text.state(snapshot)
        facts.text = text.facts(snapshot)
        if (cases := snapshot["cases"]) != shown.get("cases"):
            shown["cases"] = cases
            table.text = text.cases(snapshot)
            source.data = _curves(cases)
            chart.y_range.start, chart.y_range.end = snapshot["range"] or _range_of(cases)

    refresh()
    document.add_periodic_callback(refresh, 1000 * REFRESH_SECONDS)
    arguments = {"live": live, "lost": lost, "seconds": _SILENT_SCHEDULER_SECONDS}
    document.js_on_event(DocumentReady, CustomJS(args=arguments, code=_WATCH))
    if hasattr(document, "config"):  # Bokeh's own notice would hide behind Dask's menu
        document.config.notify_connection_status = False
        document.config.reconnect_session = False
    parts = live, lost, facts, chart, table
    document.add_root(column(*parts, sizing_mode="stretch_both", styles={"overflow-y": "auto"}))
    document.title = "Dask: Campaign"
    document.theme = BOKEH_THEME
    document.template = env.get_template("simple.html")
    document.template_variables.update(extra)
