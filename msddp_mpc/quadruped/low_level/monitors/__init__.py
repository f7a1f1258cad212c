"""What watches the joints, the motors and the robot's footing."""
