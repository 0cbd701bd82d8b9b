"""Weather files and downloads: tables, Open-Meteo, GRIB and NetCDF."""
