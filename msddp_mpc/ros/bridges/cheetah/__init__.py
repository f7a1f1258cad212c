"""The driver for the Mini Cheetah, which talks to our pass-through controller over LCM."""
