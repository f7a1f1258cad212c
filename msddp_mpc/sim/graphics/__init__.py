"""Drawing, done in child processes.

MuJoCo picks its OpenGL library once, at import, and a bad driver can crash the process. A child
can try each library in turn, and never holds up the control loop.
"""
