"""Timestamps: parsing, time zones, and placing rows on the 10-minute grid."""
