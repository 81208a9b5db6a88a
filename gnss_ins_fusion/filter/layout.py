"""Where things sit in the filter's arrays.

``x`` holds the estimate and ``P`` the covariance of its error, in the same order. An error is the true value
minus the estimate. The two rotations are kept as matrices in ``motion``; their errors are small turns applied
on the left, and their places in ``x`` stay zero. Aids append their own blocks from `CORE_SIZE` on.
"""

ATTITUDE = 0  # turn of rotation_eb, about the ECEF axes
VELOCITY = 3  # of the IMU, ECEF
POSITION = 6  # of the IMU, ECEF
NAVIGATION_SIZE = 9
GYRO_BIAS = 9
ACCEL_BIAS = 12
GYRO_SCALE = 15  # the biases are on the IMU's axes, the scales on the vehicle's
ACCEL_SCALE = 18
GYRO_COUPLING = 21  # share of the yaw rate that leaks into the vehicle's roll and pitch rates
INERTIAL_SIZE = 23
MOUNT = 23  # turn of rotation_vb, about the vehicle's y and z axes
AXLE = 25  # from the IMU to the middle of the rear axle, on the vehicle's axes
ANTENNA = 28  # from the IMU to the antenna, on the IMU's axes
IMU_DELAY = 31  # how late the IMU's stamps are against GNSS time
IMU_DRIFT = 32  # how fast that grows
CORE_SIZE = 33

# `motion`: what the strapdown carries from one sample to the next.
TIME = 0
ROTATION_EB = 1
ROTATION_VB = 10
RAW_FORCE = 19  # the last sample
RAW_RATE = 22
RATE_B = 25  # against the earth, corrected, with the fastest vibration smoothed out
ACCELERATION_E = 28  # against the earth, smoothed
SMOOTH_FORCE = 31  # the raw readings without their vibration
SMOOTH_RATE = 34
NOISE_GAIN = 37  # see `process_noise` for these three
TILT_SUM = 38
TILT_REMOVED = 41
MOTION_SIZE = 42

# `growth` (2, NAVIGATION_SIZE, INERTIAL_SIZE) sums what has happened to the errors since `P` was last brought
# up to date: first their transition matrix less the identity, then the noise's covariance.

# Rows of `dynamics`, which has a column for each state.
WALK = 0  # growth of the variance per second
DECAY = 1  # one over the correlation time
