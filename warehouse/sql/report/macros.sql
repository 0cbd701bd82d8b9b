-- What the report's queries share. A "last 30 days" ends on the plant's last day with data.
CREATE OR REPLACE TEMP MACRO latest_day(plant) AS
    (SELECT max(day) FROM plant_daily WHERE plant_id = plant);

-- The last day is usually still under way, and its remaining hours are not missing records.
CREATE OR REPLACE TEMP MACRO counts_for_coverage(plant, local_day) AS
    local_day < latest_day(plant)
    OR local_day = (SELECT min(day) FROM plant_daily WHERE plant_id = plant);
