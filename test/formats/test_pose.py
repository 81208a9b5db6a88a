import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_ins_fusion.formats.messages.frames import Pose


@pytest.mark.parametrize("short_of_upright", [0, 1e-15, 1e-12, 3e-10, 3e-9, 1e-6, 1, 2.5, math.pi])
def test_angles_and_quaternions_keep_the_rotation_in_gimbal_lock_too(short_of_upright):
    for roll, yaw in np.random.default_rng(0).uniform(-math.pi, math.pi, (20, 2)):
        turn = Rotation.from_euler("xyz", [roll, math.pi / 2 - short_of_upright, yaw])
        pose = Pose.from_parts(None, SimpleNamespace(**dict(zip("xyzw", 3 * turn.as_quat(), strict=True))))
        np.testing.assert_allclose(pose.rotation, turn.as_matrix(), atol=1e-12)
        assert (Rotation.from_euler("xyz", pose.euler()) * turn.inv()).magnitude() < 1e-6
        assert (Rotation.from_quat(pose.quaternion()) * turn.inv()).magnitude() < 1e-6
        assert pose.quaternion()[3] >= 0
