"""The mathematics behind the experts: samples in, fitted numbers out."""
