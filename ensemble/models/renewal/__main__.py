"""Repeat the replica study of Werner, Ide and Sornette (2011) on a cluster."""

import argparse
from pathlib import Path

from ensemble.errors import InputError
from ensemble.files import REPORT, check_replaceable
from ensemble.models.renewal.experiments import experiments
from ensemble.models.renewal.replicas import describe, study
from ensemble.runtime.cluster import open_cluster


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m ensemble.models.renewal", description=__doc__)
    parser.add_argument("--replicas", type=int, default=1000, help="1000 by default")
    parser.add_argument(
        "--workers", type=int, help="processes of a local cluster; by default one per core, once that pays"
    )
    parser.add_argument("--scheduler", help="the address of a Dask scheduler, instead")
    parser.add_argument("--figures", type=Path, help="also draw the paper's figures, in this HTML file")
    parser.add_argument("--events", type=int, default=10_000, help="of the figures' longest record; 10000 by default")
    given = parser.parse_args(arguments)
    if given.replicas < 1:
        parser.error("--replicas must be at least 1.")
    if given.events < 10:
        parser.error("--events must be at least 10.")
    try:
        if given.figures:
            check_replaceable(given.figures, REPORT)
        with open_cluster(given.scheduler, workers=given.workers, as_needed=True) as cluster:
            replicas = study(cluster, given.replicas)
        print(describe(replicas))
        if given.figures:
            from ensemble.report.plots.renewal_study import write_page

            write_page(experiments(replicas, given.events), given.figures)
            print(f"Figures: {given.figures}")
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
