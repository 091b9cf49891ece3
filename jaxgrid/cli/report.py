"""`jaxgrid report`: statistics and figures for stored runs."""

from pathlib import Path
from typing import Annotated

import typer

from jaxgrid.cli.output import show


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders written by `run --out`.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where to write. By default, report/ in the first folder."
        ),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(help="The objective that counts as success. By default, 0.1% from the best."),
    ] = None,
) -> None:
    """Compare stored runs, and write an HTML page with its figures and tables."""
    from jaxgrid.report import rank_sum_table, summary_table, write_report
    from jaxgrid.report.comparison import by_study
    from jaxgrid.report.tables import across_studies
    from jaxgrid.runs import load_results

    distinct = {folder.expanduser().resolve(): folder for folder in folders}
    results = [result for folder in distinct.values() for result in load_results(folder)]
    page = write_report(results, out or folders[0] / "report", target=target)
    studies = by_study(results)
    for study in studies:
        show(summary_table(study.results))
        if len(study.results) > 1:
            show(rank_sum_table(study.results))
    if len(studies) > 1:
        show(*across_studies(studies).values())
    show(f"Wrote {page}")
