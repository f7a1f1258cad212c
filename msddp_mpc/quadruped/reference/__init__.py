"""The measured state and the reference motion, for either model."""
