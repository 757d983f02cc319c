"""One more node for a cluster on this machine: `python FILE ADDRESS FOLDER`.

`ray start` joins a cluster only by the machine's outward address. This starts the node as Ray's
own `cluster_utils` does, which works on loopback.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

from fleetsweep.cluster.head import leave_out_services

if __name__ == "__main__":
    leave_out_services()
    parameters = RayParams(
        gcs_address=sys.argv[1],
        temp_dir=sys.argv[2],
        node_ip_address="127.0.0.1",
        num_cpus=1,
        num_gpus=0,
        object_store_memory=100_000_000,
        min_worker_port=0,
        max_worker_port=0,
        dashboard_agent_listen_port=0,
    )
    node = Node(parameters, head=False)
    print("Ray runtime started")
    signal.pause()
