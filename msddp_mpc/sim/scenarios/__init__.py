"""What a run asks of the robot, and the world that it happens in."""
