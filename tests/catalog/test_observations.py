from ensemble.catalog.observations import select
from tests.twins import catalog_of


def test_windows_are_half_open_and_magnitudes_round_half_up():
    catalog = catalog_of([0, 1, 2, 3, 4, 5], 11, 45, [4, 4, 3.45, 3.44, 4, 4])
    chosen = select(catalog, min_magnitude=3.5, magnitude_step=0.1, history_start=1.0, start=2.0, end=5.0)
    assert chosen.time.tolist() == [-1, 0, 2]
    assert chosen.events.magnitude.tolist() == [4, 3.5, 4]
    assert (chosen.targets, chosen.duration, sum(chosen.left_out.values())) == (2, 3, 3)


def test_what_is_chosen_automatically_ignores_events_after_the_end():
    early, late = ([0, 1], [11, 12], 45, [4.1, 4.2]), ([0, 1, 9], [11, 12, 80], 45, [4.1, 4.2, 2.123])
    one, other = (select(catalog_of(*columns), end=5.0) for columns in (early, late))
    assert (one.region, one.magnitude_step, one.min_magnitude) == (other.region, 0.1, other.min_magnitude)
    assert one.checksum() == other.checksum()
