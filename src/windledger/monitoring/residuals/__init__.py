"""Each turbine's daily residuals against the weather and its neighbours."""
