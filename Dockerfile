# docker build -t lca-fmri .
ARG BASE_IMAGE=python:3.11-slim-bookworm
FROM ${BASE_IMAGE}

LABEL org.opencontainers.image.title="lca-fmri" \
      org.opencontainers.image.description="Likelihood component analysis of fMRI runs" \
      org.opencontainers.image.licenses="BSD-3-Clause AND LicenseRef-HCP-Open-Access-Data-Use-Terms" \
      lca-fmri.hcp.terms="The fsLR meshes in this image are redistributed under the WU-Minn HCP Open Access Data Use Terms: https://www.humanconnectome.org/study/hcp-young-adult/document/wu-minn-hcp-consortium-open-access-data-use-terms" \
      lca-fmri.hcp.acknowledgement="Data were provided in part by the Human Connectome Project, WU-Minn Consortium (Principal Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH Institutes and Centers that support the NIH Blueprint for Neuroscience Research; and by the McDonnell Center for Systems Neuroscience at Washington University."

# For a build without a network: PIP_NO_INDEX=1, and a mounted folder of wheels.
ARG PIP_NO_INDEX=0
ARG PIP_FIND_LINKS=

COPY pyproject.toml README.md LICENSE /opt/checkout/
COPY configs /opt/checkout/configs
COPY container /opt/checkout/container
COPY lca_pipeline /opt/checkout/lca_pipeline
RUN sh /opt/checkout/container/install.sh && rm -r /opt/checkout

ENV LANG=C.UTF-8
USER 1000:1000
ENTRYPOINT ["/usr/local/bin/lca-fmri"]
CMD ["--help"]
