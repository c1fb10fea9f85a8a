FROM debian:bookworm
COPY conda /opt/mongo
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
RUN useradd --system mongodb && install -d -o mongodb -g mongodb /data/db /data/configdb
ENV MONGO_MAJOR=5.0 MONGO_VERSION=5.0.0 HOME=/data/db PATH=/opt/mongo/bin:/usr/local/bin:/usr/sbin:/usr/bin
VOLUME /data/db /data/configdb
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["mongod"]
