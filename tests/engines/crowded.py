"""Many teams launch many kernels on two devices, without waiting for any."""

import jax
import numpy as np

jax.config.update("jax_num_cpu_devices", 2)

from structdyn.engines.devices import in_step, own_devices  # noqa: E402
from structdyn.engines.xla.mapped import Mapped, fetch, total  # noqa: E402

kernel, matrix = Mapped(lambda a: a @ a @ a), np.eye(200)


def work(seed):
    (device,) = own_devices()
    return float(fetch(total(kernel.on([(device, (seed * matrix,))] * 12), device))[0, 0])


print(in_step(work, range(20)) == [12.0 * seed**3 for seed in range(20)])
