bool pr_valid
bool cp_valid
bool half_cyc
bool sub_half_cyc
