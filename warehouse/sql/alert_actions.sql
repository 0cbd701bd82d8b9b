-- One row per action on an alert.
SELECT * FROM lake.alert_actions
