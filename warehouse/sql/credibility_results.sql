-- One row per local month and expectation.
SELECT * FROM lake.credibility_results
