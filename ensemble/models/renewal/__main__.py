"""Repeat the replica study of Werner, Ide and Sornette (2011) on a cluster."""

import argparse

from ensemble.errors import InputError
from ensemble.models.renewal.replicas import describe, study
from ensemble.runtime.cluster import open_cluster


def main() -> None:
    parser = argparse.ArgumentParser("python -m ensemble.models.renewal", description=__doc__)
    for name, default in (("replicas", 1000), ("events", 100), ("particles", 512), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{default} by default")
    parser.add_argument("--workers", type=int, help="processes of a local cluster; one per core by default")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler, instead")
    given = parser.parse_args()
    if given.replicas < 1 or given.events < 3 or given.particles < 10 or given.seed < 0:
        parser.error("give at least 1 replica, 3 events and 10 particles, and a seed of 0 or more.")
    try:
        with open_cluster(given.scheduler, workers=given.workers) as cluster:
            print(describe(study(cluster, given.replicas, given.events, given.particles, given.seed)))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
