# capstore and its own PostGIS store in one image. See docs/service.md.
ARG BASE=debian:12-slim
FROM $BASE

# capstore makes its own cluster, so Debian's is left out. A store needs the major version that
# made it: dump it before you move to another Debian release.
RUN export DEBIAN_FRONTEND=noninteractive \
    && apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates postgresql-common python3-venv \
    && echo 'create_main_cluster = false' >> /etc/postgresql-common/createcluster.conf \
    && apt-get install -y --no-install-recommends postgresql postgresql-postgis \
    && rm -rf /var/lib/apt/lists/*

COPY . /usr/src/capstore
RUN python3 -m venv /opt/capstore \
    && /opt/capstore/bin/pip install --no-cache-dir '/usr/src/capstore[gis,mqtt,notify,serve,signatures]' \
    && useradd --system --uid 900 --user-group --create-home --home-dir /data capstore

ENV PATH=/opt/capstore/bin:$PATH CAPSTORE_HOME=/data/store
USER capstore
WORKDIR /data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["/usr/src/capstore/scripts/container"]
CMD ["run", "capstore.toml"]
