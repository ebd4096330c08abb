"""Repeat the replica study of Werner, Ide and Sornette (2011) on a cluster."""

import argparse
from pathlib import Path

from ensemble.errors import InputError
from ensemble.files import check_replaceable
from ensemble.runtime.cluster import open_cluster
from tests.studies.werner_2011.experiments import experiments
from tests.studies.werner_2011.figures import PAGE, write_page
from tests.studies.werner_2011.replicas import describe, study


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m tests.studies.werner_2011", description=__doc__)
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
            check_replaceable(given.figures, PAGE)
        with open_cluster(given.scheduler, workers=given.workers, as_needed=True) as cluster:
            replicas = study(cluster, given.replicas)
        print(describe(replicas))
        if given.figures:
            write_page(experiments(replicas, given.events), given.figures)
            print(f"Figures: {given.figures}")
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
