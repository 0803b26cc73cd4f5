"""The report on a store of the user's objective."""

from collections.abc import Iterator

from ...analysis.report.blocks import Block, Paragraph
from ...analysis.report.page import Report


class ObjectiveReport(Report):
    credit = (
        "The method is that of A. S. Lewis and M. L. Overton, Nonsmooth Optimization via "
        "Quasi-Newton Methods, Mathematical Programming 141 (2013). With bounds or constraints "
        "it follows F. E. Curtis, T. Mitchell and M. L. Overton, Optimization Methods and Software "
        "32 (2017)."
    )

    def introduction(self) -> Iterator[Block]:
        names = ", ".join(dict.fromkeys(table.objective for table in self.analysis.job.cases))
        yield Paragraph(
            f"{sum(case.done for case in self.summary.cases):,} runs of BFGS, each from its own "
            f"start, minimized f = {names}. A case's name gives its number of variables n."
        )
