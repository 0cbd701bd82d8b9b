"""Normal-behaviour models of each turbine, and its daily residuals against them.

In the order of the data: `aggregation` makes hourly means, `baselines` fits a `regression` to them
and returns daily residuals, `history` and `pooling` average those over days and neighbours, and
`adjusted` gives the published deviation. The methods are textbook; their combination is our own.
"""
