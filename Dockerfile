FROM node:24-slim AS build
WORKDIR /opt/coatcheck
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/compile.js scripts/
COPY src src
RUN npm run build && npm ci --omit=dev --ignore-scripts
# Licences stay.
RUN find dist node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' -o -name '*.md' \) \
  ! -iname 'licen[cs]e*' ! -iname '*notice*' -delete

FROM node:24-slim
ENV NODE_ENV=production COATCHECK_LISTEN_HOST=0.0.0.0
COPY --from=build /opt/coatcheck/package.json /opt/coatcheck/
COPY --from=build /opt/coatcheck/node_modules /opt/coatcheck/node_modules
COPY --from=build /opt/coatcheck/dist /opt/coatcheck/dist
COPY demo /opt/coatcheck/demo
COPY routes /opt/coatcheck/routes
COPY schemas /opt/coatcheck/schemas
COPY starter /opt/coatcheck/starter
RUN ln -s /opt/coatcheck/dist/cli/main.js /usr/local/bin/coatcheck

# Mount routes/ here, and coatcheck.yaml if there is one.
WORKDIR /app
# The image's "node" user, by number, so that Kubernetes can tell it is not root.
USER 1000:1000
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["node", "/opt/coatcheck/dist/cli/main.js", "health"]
# Without the flag, a gateway that has once been idle stays slower.
ENTRYPOINT ["node", "--no-memory-reducer", "--max-semi-space-size=16", "/opt/coatcheck/dist/cli/main.js"]
CMD ["serve"]
