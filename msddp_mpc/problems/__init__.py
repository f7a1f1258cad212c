"""The paper's benchmark problems: acrobot, quadrotor and Kuka iiwa."""
