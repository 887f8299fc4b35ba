"""What the regression experts of sub-daily series are fitted on."""
