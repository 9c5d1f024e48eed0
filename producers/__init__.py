"""Sources of events: the simulator, the spreadsheet importer and the log player."""
