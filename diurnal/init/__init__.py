"""`diurnal init`: survey a utility's files, draft its site file, and say what was found."""
