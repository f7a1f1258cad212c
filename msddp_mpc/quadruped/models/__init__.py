"""The optimal control problems that the MPC can plan with, a folder each."""
