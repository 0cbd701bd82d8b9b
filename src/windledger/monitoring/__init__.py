"""The energy account, regression residuals of each turbine's performance, and alerts on both."""
