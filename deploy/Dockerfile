# An image for every node. Not built or run on a cloud.
# From the repository's root: docker build -f deploy/Dockerfile -t YOUR_IMAGE .
FROM rayproject/ray:2.61.0-py311
COPY --chown=ray pyproject.toml README.md LICENSE /tmp/fleetsweep/
COPY --chown=ray src /tmp/fleetsweep/src
# Ray's autoscaler on EC2 needs boto3, and both it and s3fs pin botocore, so pip must see them together.
RUN pip install --no-cache-dir "/tmp/fleetsweep[s3]" boto3
