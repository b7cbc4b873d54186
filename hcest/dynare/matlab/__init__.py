"""The part of MATLAB that calibrations lean on, followed by our own grammar and never run."""
