"""The ground as the feet and a depth sensor find it, for either model."""
