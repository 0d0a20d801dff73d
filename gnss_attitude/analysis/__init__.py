"""IMU alignment, survey, array planning and reports."""
