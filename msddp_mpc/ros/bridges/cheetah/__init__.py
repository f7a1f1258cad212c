"""The Mini Cheetah, by LCM and our pass-through controller."""

__all__: list[str] = []
