"""What the terrain tells a model. Heights are those of a foot's centre, when it stands there."""

from msddp_mpc.codegen import symbolic as sym

# For each leg's next two swings. One that ends at another knot lands where it would on a plane.
LANDING = sym.Layout(touchdown=1, shift_world=2, height=1, aim_world=2, top=1)
LANDINGS = 2
RETIMED_KNOTS = 5  # that a touchdown may move by, and still be the same one

# The plane that the trunk is to follow, at even times from about now to beyond the horizon.
STATION = sym.Layout(ahead_s=1, point_world=3, gradient=2)
STATIONS, STATION_S = 5, 0.165
