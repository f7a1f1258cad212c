"""What is known of uneven ground, by touch and by sight, whatever the model."""

__all__: list[str] = []
