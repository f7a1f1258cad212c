"""From a policy to joint commands at 500 Hz, with the safety modes."""
