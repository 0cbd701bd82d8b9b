-- One row per plant and horizon.
SELECT * FROM lake.long_term_yield
