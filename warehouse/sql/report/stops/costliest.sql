-- One row for each of the twenty costliest stops.
FROM stops_within($plant, $first, $month) ORDER BY mwh DESC, started_at, turbine_id LIMIT 20
