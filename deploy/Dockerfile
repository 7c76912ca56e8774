# From the top of the repository: docker build -f deploy/Dockerfile -t patchbay .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
# Lets Go fetch the release that go.mod asks for, if the image is older.
ENV GOTOOLCHAIN=auto CGO_ENABLED=0
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS
ARG TARGETARCH
RUN GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags '-s -w' -o /out/patchbay ./cmd/patchbay && mkdir /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/patchbay /usr/local/bin/patchbay
COPY --from=build --chown=65532:65532 /out/data /var/lib/patchbay
COPY --from=build --chown=65532:65532 /out/data /tmp
COPY LICENSE /usr/share/doc/patchbay/LICENSE
ENV BONDY_DATA_DIR=/var/lib/patchbay BONDY_TMP_DIR=/tmp
USER 65532:65532
VOLUME /var/lib/patchbay
EXPOSE 18080 18081 18082
ENTRYPOINT ["/usr/local/bin/patchbay"]
CMD ["serve", "--config", "/etc/patchbay/patchbay.conf"]
