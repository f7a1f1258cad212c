"""Kinematics and dynamics of the trunk and legs, as CasADi expressions."""
