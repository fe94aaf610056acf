# From the root of the repository: docker build -f deploy/Dockerfile -t millrace:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN scripts/package

FROM debian:bookworm-slim
COPY --from=build /source/target/millrace_*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends /tmp/millrace_*.deb \
    && rm -rf /tmp/millrace_*.deb /var/lib/apt/lists/*
# P4Runtime and metrics. Both listen on loopback unless the configuration says otherwise.
EXPOSE 9559 9560
ENTRYPOINT ["millrace"]
CMD ["run", "--config", "/etc/millrace/millrace.toml"]
