# Any pair will do where the first has cargo and a C++ compiler, and the second the same glibc and libstdc++.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo install --locked --path . --root /out && strip /out/bin/despread

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/despread /usr/local/bin/despread
# A number, since Kubernetes cannot tell from a name that the user is not root.
USER 65532:65532
ENV DESPREAD_LISTEN=0.0.0.0:8080 DESPREAD_LOG_FORMAT=json
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["despread", "health"]
ENTRYPOINT ["despread"]
CMD ["serve"]
