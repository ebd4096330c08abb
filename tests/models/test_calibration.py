from tests.studies import study_etas


def test_etas_fits_of_catalogs_from_the_prior_give_uniform_ranks():
    study_etas.main(fits=14)
