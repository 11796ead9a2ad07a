# From the repository's root:
#   docker build -f deploy/Dockerfile -t ansps .
#   docker run -e ANSPS_TOKEN -p 127.0.0.1:26542:26542 -p 127.0.0.1:26580:26580 -v ansps:/data ansps
FROM rust:1-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY src src
COPY python python
RUN cargo build --release --locked --features kafka,s3,delta

FROM debian:bookworm-slim
# For TLS to S3 and to Kafka.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /source/target/release/ansps /usr/local/bin/ansps
RUN useradd --uid 10001 --user-group ansps && install -d -o ansps -g ansps -m 700 /data
USER 10001:10001
VOLUME /data
# These addresses reach beyond the container, so the daemon will not start without a token.
ENV ANSPS_DATA_DIR=/data ANSPS_LISTEN=0.0.0.0:26542 ANSPS_HTTP=0.0.0.0:26580
EXPOSE 26542 26580
# It finds the port in ANSPS_HTTP, and works with a token and with TLS however they are set.
HEALTHCHECK --start-period=5m CMD ["ansps", "health"]
ENTRYPOINT ["ansps"]
CMD ["serve"]
