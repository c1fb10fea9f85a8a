FROM node:24-bookworm-slim
COPY conda /opt/mongo
COPY npm /opt/mongosh
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
ENV MONGO_MAJOR=8.0 MONGO_VERSION=8.0.0 NODE_COMPILE_CACHE=/opt/compiled PATH=/opt/mongo/bin:/opt/mongosh/node_modules/.bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN useradd --system mongodb && install -d -o mongodb -g mongodb /data/db /data/configdb \
 && mongosh --nodb --quiet --eval 1
ENV HOME=/data/db
VOLUME /data/db /data/configdb
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["mongod"]
