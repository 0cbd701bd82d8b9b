"""Physical limits that every part of windledger shares. A range includes both its ends."""

POSSIBLE_POWER = (-0.1, 1.3)
"""Shares of rated power. A turbine draws some at rest, and stall regulation overshoots by up to a
quarter in dense air."""

PRODUCING = 0.005
"""The share of rated power above which a turbine is generating, clear of meter noise at rest."""

POSSIBLE = {
    # Above the 50-year 10-minute wind of any IEC turbine class (57 m/s), and below the 65.535 of
    # an overflowed 16-bit register.
    "wind_speed_ms": (0.0, 60.0),
    "wind_speed_std_ms": (0.0, 15.0),
    "wind_direction_deg": (-180.0, 360.0),  # both conventions are in use
    "temperature_c": (-60.0, 60.0),
    "pressure_hpa": (450.0, 1100.0),  # from above 6,000 m to the sea-level record
    "humidity_pct": (0.0, 105.0),  # saturated sensors read a little over 100
    "pitch_deg": (-15.0, 105.0),  # from fine pitch to past feather
}
"""The range of each measured signal's 10-minute mean."""

POSSIBLE_NACELLE_DEG = (-998.0, 998.0)
"""An encoder that counts the cable's twist runs to a few turns either way. 999 means no value."""

LEAST_TURBULENCE_WIND_MS = 2.0
"""A judgement: in less wind, the standard deviation over the mean is mostly noise."""

POSSIBLE_DENSITY_KGM3 = (0.6, 1.5)
"""From a hot day at 5,000 m to −40 °C at sea level."""

FASTEST_MODEL_WIND_MS = 75.0
"""A weather model's wind is instantaneous, so a cyclone can take it past any 10-minute mean."""

NEGATIVE_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768)
"""What loggers write for no value."""
MISSING_CODES = (*NEGATIVE_MISSING_CODES, 9999, 99999)
"""With the positive ones, which a real power or pressure can also reach."""
