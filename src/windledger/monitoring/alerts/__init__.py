"""Alerts. Each reports an episode: a fault with a first day, which is raised once and then cleared.

`change_points` finds changes in the residuals, `diagnosis` attributes them, and
`performance_episodes` follows them. `threshold_episodes` does the same for stops, ice and bad data.
`detection` runs both day by day, and `messages` words the result.
"""
