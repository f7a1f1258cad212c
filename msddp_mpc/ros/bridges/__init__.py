"""One file or folder for each simulator or robot."""
