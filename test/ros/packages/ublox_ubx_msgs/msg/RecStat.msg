bool leap_sec
bool clk_reset
