# The vector from one antenna to another, measured without using the configured length.

string base
string tip
float64[3] enu_m
float64 length_m
float64 length_sigma_m
float64 configured_m
