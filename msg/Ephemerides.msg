# The whole set of broadcast orbits that one source holds. Subscribers merge the sets of all sources.

std_msgs/Header header  # stamp: when the set last changed
KeplerEphemeris[] kepler
GlonassEphemeris[] glonass
