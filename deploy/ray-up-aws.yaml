# An autoscaling Ray cluster on EC2 spot instances: ray up deploy/ray-up-aws.yaml
# Checked with Ray's own code; not run on a cloud. Replace each YOUR_... first.
cluster_name: fleetsweep
auth_mode: token
max_workers: 25
idle_timeout_minutes: 2

provider:
  type: aws
  # Ray has a default machine image for 15 regions. In any other, give each node_config an ImageId.
  region: eu-west-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: YOUR_IMAGE # Built from deploy/Dockerfile.
  container_name: fleetsweep

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # The head runs the driver and no blocks.
    node_config:
      InstanceType: m6i.xlarge
      # Ray's own default. It applies only to Ray's default node types, which these replace.
      BlockDeviceMappings: &disk
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 256 } }
      # It must reach the bucket, start instances, and pass the workers' role to them.
      IamInstanceProfile: { Name: YOUR_HEAD_PROFILE }
  spot:
    min_workers: 0
    max_workers: 25
    resources: {}
    node_config:
      InstanceType: m6i.2xlarge
      BlockDeviceMappings: *disk
      InstanceMarketOptions: { MarketType: spot }
      # With access to the bucket, workers write their own blocks.
      IamInstanceProfile: { Name: YOUR_WORKER_PROFILE }

setup_commands: []
