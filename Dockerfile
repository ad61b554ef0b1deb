# The base can be any image that has Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements/build.txt requirements/runtime.txt ./
RUN python3 -m venv /tools \
 && /tools/bin/pip install --require-hashes --requirement build.txt \
 && python3 -m venv --without-pip /opt/rolemapper \
 && /tools/bin/pip --python /opt/rolemapper/bin/python install --no-compile --require-hashes --requirement runtime.txt
COPY pyproject.toml README.md ./
COPY operator operator
# The root filesystem is read-only at run time, so anything that is not compiled here would be compiled at every start.
RUN /tools/bin/hatchling build --target wheel \
 && /tools/bin/pip --python /opt/rolemapper/bin/python install --no-compile --no-deps dist/*.whl \
 && python3 -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/rolemapper/lib
# A container's first process loses a SIGTERM that comes while Python starts, unless the signal is blocked.
# rolemapper unblocks the signal once it has a handler. The `env` command of some base images cannot block a signal.
RUN if /usr/bin/env -S '--block-signal=TERM true'; then \
      sed -i '1s|^#!|#!/usr/bin/env -S --block-signal=TERM |' /opt/rolemapper/bin/rolemapper; \
    fi

FROM ${BASE_IMAGE}
# The official Python images ship their standard library uncompiled. Its test folders contain files that do not compile.
RUN python3 -c 'import compileall, re, sysconfig; \
compileall.compile_dir(sysconfig.get_path("stdlib"), quiet=2, rx=re.compile("/(test|tests|idlelib|site-packages)/"))'
COPY --from=build /opt/rolemapper /opt/rolemapper
ENV PATH=/opt/rolemapper/bin:/usr/local/bin:/usr/bin:/bin ROLEMAPPER_LISTEN=:8080
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["rolemapper"]
CMD ["run"]
