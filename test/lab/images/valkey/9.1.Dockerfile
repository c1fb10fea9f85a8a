FROM debian:forky
COPY docker-entrypoint.sh /usr/local/bin/
RUN install -d -o valkey -g valkey /data
ENV VALKEY_VERSION=9.1.0 PATH=/usr/local/bin:/usr/sbin:/usr/bin
VOLUME /data
WORKDIR /data
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["valkey-server"]
