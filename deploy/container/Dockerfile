# From the top of a checkout: docker build -f deploy/container/Dockerfile -t certgate .

FROM node:20-bookworm-slim AS build
WORKDIR /src
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts --include=dev --include=optional --no-audit --no-fund
COPY ca ca
COPY migrations migrations
COPY src src
RUN npm run build
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund
# Any user may make the data directory in /var/lib/certgate, and a new volume there takes over that mode.
RUN mkdir -p image/opt/certgate image/usr/local/bin image/var/lib/certgate \
 && mv package.json dist node_modules image/opt/certgate \
 && chmod -R a+rX,go-w image \
 && chmod 755 image/opt/certgate/dist/src/main.js \
 && chmod 1777 image/var/lib/certgate \
 && ln -s ../../../opt/certgate/dist/src/main.js image/usr/local/bin/certgate

FROM node:20-bookworm-slim
COPY --from=build /src/image /
ENV HOME=/var/lib/certgate CERTGATE_DATA_DIR=/var/lib/certgate/data CERTGATE_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8443 8444 8080
HEALTHCHECK --interval=10s --start-period=2m CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.CERTGATE_HTTP_PORT ?? 8080}/readyz`).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["certgate"]
CMD ["serve"]
