# One signal at one antenna.

string antenna
string satellite  # such as G07
string code       # such as 1C
