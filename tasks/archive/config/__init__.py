"""What an archive is asked to do: catalogs, options, recipes and schedules."""
