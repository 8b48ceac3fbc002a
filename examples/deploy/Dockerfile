# From the root of the repository:
#   npm pack && mv stoptree-*.tgz examples/deploy/stoptree.tgz
#   docker build --tag web examples/deploy
FROM node:24-slim
WORKDIR /app
COPY npm/package.json stoptree.tgz ./
RUN npm install --omit=dev
COPY server.js ./
ENV NODE_ENV=production HOST=0.0.0.0 PORT=8080
EXPOSE 8080
USER node
# In this form Node is PID 1 and gets SIGTERM itself. The default stop takes at most 9 s of Docker's 10.
CMD ["node", "server.js"]
