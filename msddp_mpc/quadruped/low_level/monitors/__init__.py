"""What holds the joints and the motors against each other and the model."""
