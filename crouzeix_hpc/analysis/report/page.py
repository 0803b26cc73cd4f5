"""One self-contained page, with each figure also as PDF and PNG and each table as LaTeX and CSV."""

import base64
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from itertools import chain
from pathlib import Path

import jinja2

from ...display import readable_json
from ...errors import InputError
from ...files import PathLike, check_outside, local_path
from ...settings import StopReason
from ...store.reader import StoreReader
from ..base import Analysis, analysis_of
from ..processes import pool_for
from ..results import CaseSummary, Summary
from ..summary import summarize_in_pool
from . import figures
from .blocks import Block, Details, Heading, Legend, Paragraph, Picture, Table, plateau_table

_MOST_OPEN_POINTS = 4
_LONGEST_OPEN_POINT = 3000
_MOST_LEADING_CASES = 12


class Report:
    """What the page asks of a problem."""

    title = "Minimization from many starts"
    credit = ""  # the page's last sentence
    leads_with_best_runs = True  # unless they are many; otherwise they follow the sections

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.analysis = analysis_of(summary.store)

    def introduction(self) -> Iterator[Block]:
        yield from ()

    def sections(self) -> Iterator[Block]:
        for case in self.summary.cases:
            yield Heading(2, case.case.name)
            yield Paragraph(f"{self.analysis.heading(case)}.")
            if case.done:
                caption = "The final values of f, sorted. A flat stretch is a plateau."
                yield Picture(f"sorted_{case.case.name}", caption, figures.sorted_runs, case)
            if case.plateaus:
                yield plateau_table(self.analysis, case)


def stop_table(cases: list[CaseSummary], above: str | None) -> Table:
    """Tabulate the reasons for which runs ended.

    `above` names the runs that ended too high for a plateau, if any can.
    """
    reasons = [r.value for r in StopReason if any(r in case.stop_reasons for case in cases)]
    counts = ["done", "stopped at start", *([above] if above else []), "between plateaus"]
    counts += [reason.replace("_", " ") for reason in reasons]
    rows = [
        [
            *(summary.case.name, summary.done, summary.stopped_at_start),
            *([summary.above_ceiling] if above else []),
            summary.between_plateaus,
            *(summary.stop_reasons.get(reason, 0) for reason in reasons),
        ]
        for summary in cases
    ]
    caption = (
        f"How runs ended. A run that stopped at its start{f', or {above},' if above else ''} is no "
        "evidence of a minimum: it founds no plateau and stands for none."
    )
    return Table("stop_reasons", caption, {"case": ""} | dict.fromkeys(counts, "d"), rows)


def _best_runs(summary: Summary, analysis: Analysis) -> Iterator[Block]:
    found = [(each, each.best) for each in summary.cases if each.best]
    if not found:
        return
    columns = {"case": "", "f": ".12g", "run": "d", "hits": "d", "runs": "d", "stop reason": ""}
    columns["hit tolerance"] = ".0e"
    rows = [[s.case.name, b.f, b.run, b.hits, s.done, b.stop_reason, b.tolerance] for s, b in found]
    caption = (
        "The best run of each case. Its hits are the runs that reached its f, to within the hit "
        "tolerance."
    )
    if "violation" in found[0][1].evidence:
        columns["violation"] = ".2g"
        for row, (_, best) in zip(rows, found, strict=True):
            row.append(float(best.evidence["violation"]))
        caption += " The violation is the most by which its point passes a constraint's limit."
    yield Table("best", caption, columns, rows)
    for each, best in found:
        code = best.point_as_code()
        is_open = len(found) <= _MOST_OPEN_POINTS and len(code) <= _LONGEST_OPEN_POINT
        case = each.case.name + analysis.describe_case(each.case)
        yield Details(f"The point of run {best.run} of {case}", code, is_open)


def _best_runs_lead(parts: Report) -> bool:
    return parts.leads_with_best_runs and len(parts.summary.cases) <= _MOST_LEADING_CASES


def _opening(parts: Report) -> Iterator[Block]:
    summary = parts.summary
    if _best_runs_lead(parts):
        yield from _best_runs(summary, parts.analysis)
    done, total = (sum(getattr(case, key) for case in summary.cases) for key in ("done", "total"))
    if done < total:
        yield Paragraph(
            f"The campaign is unfinished: {total - done:,} of its {total:,} runs are not in this "
            "report.",
            is_notice=True,
        )
    if (count := len(summary.cases)) < (stored := len(summary.store.cases)):
        yield Paragraph(f"Only {count} of the store's {stored} cases were chosen.", is_notice=True)
    yield from (Paragraph(notice, is_notice=True) for notice in summary.notices)
    yield from parts.introduction()


def _legend(analysis: Analysis, body: list[Block]) -> Legend:
    headings = (heading for block in body if isinstance(block, Table) for heading in block.columns)
    return Legend(analysis.legend_for(" ".join(["f", *headings])))


def _body(parts: Report) -> Iterator[Block]:
    above = parts.analysis.above_ceiling
    yield from parts.sections()
    if not _best_runs_lead(parts):
        yield Heading(2, "Best runs", "best")
        yield from _best_runs(parts.summary, parts.analysis)
    yield Heading(2, "How runs ended", "stops")
    yield stop_table(parts.summary.cases, above and above[0])


def _paint(picture: Picture, folder: Path) -> str:
    figure = picture.draw(picture.subject)
    path = folder / f"{picture.name}.png"
    figures.save(figure, path)
    figures.save(figure, folder / f"{picture.name}.pdf")
    return base64.b64encode(path.read_bytes()).decode()


def _files_of(page: str) -> set[str]:
    """List the files that a report's page names as its own, and so none of the user's."""
    mentions = re.findall(r'"file">((?:tables|figures)/[\w.=+-]+)(\.\w+), (\.\w+)<', page)
    return {stem + suffix for stem, *suffixes in mentions for suffix in suffixes}


def _render(summary: Summary, folder: Path, pool: Executor) -> str:
    """Write each figure and table into the folder, and return the text of the page."""
    parts = summary.store.job.part(Report)(summary)
    for name in ("figures", "tables"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    opening = list(_opening(parts))
    blocks = []
    images = {}
    for block in chain(opening, _body(parts)):
        blocks.append(block)
        if isinstance(block, Picture):
            images[block.name] = pool.submit(_paint, block, folder / "figures")
        elif isinstance(block, Table):
            for suffix, text in (("csv", block.csv()), ("tex", block.latex())):
                path = folder / "tables" / f"{block.name}.{suffix}"
                path.write_text(text, encoding="utf-8", newline="")
    body = blocks[len(opening) :]
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html.jinja").render(
        title=f"{parts.title}: {summary.store.path.name}",
        opening=[*opening, _legend(parts.analysis, body)],
        body=body,
        images=images,
        job=readable_json(summary.store.attributes["job"]),
        credit=parts.credit,
    )


def write_report(
    store: StoreReader, cases: Iterable[str], folder: Path, may_spawn: bool = False
) -> Path:
    page = folder / "index.html"
    earlier = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
    if page.exists() and not _files_of(earlier):
        raise InputError(f"{page} is not an earlier report, so it is kept; choose another folder")
    readers = store.select(cases)
    with pool_for(len(readers), may_spawn) as pool:
        text = _render(summarize_in_pool(store, readers, pool), folder, pool)
    page.write_text(text, encoding="utf-8")
    for name in _files_of(earlier) - _files_of(text):
        (folder / name).unlink(missing_ok=True)
    return page


def report(store: PathLike, out: PathLike, cases: str | Iterable[str] | None = None) -> Path:
    """Write a campaign's figures and tables as one HTML page, as ``crouzeix report`` does.

    Parameters
    ----------
    store : str or path
        The campaign's store, finished or not.
    out : str or path
        A folder outside the store. It gets the page, each figure as PDF and PNG under ``figures``,
        and each table as LaTeX and CSV under ``tables``. Those of an earlier report there go.
        An index.html that is not a report is never replaced.
    cases : str or iterable of str, optional
        Names of cases, or patterns such as ``"n3_*"``. The default is all cases.

    Returns
    -------
    pathlib.Path
        The page, which needs no other file.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> cz.report(cz.run_campaign(job, "small.zarr").store, "report").name
    'index.html'
    """
    reader = StoreReader(store)
    folder = local_path(out, "the report")
    check_outside(reader.path, folder)
    return write_report(reader, () if cases is None else cases, folder)
